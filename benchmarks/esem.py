"""Exploratory SEM beside lavaan, and how it grows. The first part needs R with lavaan.

python -m benchmarks.esem [lavaan] [leave-out] [growth]
"""

import io
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import cpu_seconds, show_ratio

# isort: split
import numpy as np
import pandas as pd

from bidsconn.models.sem.exploratory.base import Base
from bidsconn.models.sem.exploratory.pooling import Pool
from bidsconn.models.sem.exploratory.scores import Problem, Rules, score
from bidsconn.models.sem.exploratory.search import search
from bidsconn.models.sem.exploratory.stability import borda_counts
from bidsconn.simulate import path_model
from bidsconn.timeseries import as_timeseries

REGIONS = list("ABCDEFG")
#: A cyclic truth, then the other paths of bases of 17 and of 24. All 7 regions can share a loop.
TRUTH = {"BE": -0.3, "BD": 0.4, "DB": 0.3, "AB": -0.3, "AE": 0.35, "ED": 0.3, "EF": 0.4}
TRUTH |= {"FC": 0.3, "GC": 0.4}
PATHS = [*TRUTH, "BA", "EA", "FA", "FE", "AC", "CB", "FG", "CD"]
PATHS += ["DE", "CG", "GA", "DF", "CF", "BC", "GD"]

# Each line of the models file is fitted with free variances and no covariances.
LAVAAN = """
suppressMessages(library(lavaan))
files <- commandArgs(TRUE)
r <- as.matrix(read.table(files[1], header = TRUE)); rownames(r) <- colnames(r)
fit <- function(model) tryCatch({
  f <- suppressWarnings(lavaan(model, sample.cov = r, sample.nobs = as.integer(files[3]),
                               likelihood = "wishart", auto.var = TRUE, fixed.x = FALSE))
  if (lavInspect(f, "converged")) lavInspect(f, "test")[[1]]$stat else NA
}, error = function(e) NA)
models <- readLines(files[2]); invisible(fit(models[1]))
for (model in models) {
  seconds <- system.time(chisq <- fit(model), gcFirst = FALSE)[["user.self"]]
  cat(sprintf("%.10g\\t%g\\n", chisq, seconds))
}
"""


def problem_of(paths, *, seed=0, **rules):
    """46 subjects of 210 volumes, and a base of the first so many paths."""
    subjects = path_model({tuple(path): weight for path, weight in TRUTH.items()}, seed=seed)
    pool = Pool.of(
        {str(i): as_timeseries(s) for i, s in enumerate(subjects)}, REGIONS, effective=False
    )
    base = Base.of([tuple(path) for path in PATHS[:paths]], REGIONS)
    return pool, Problem(base, Rules(**rules), *pool.joined())


def exhaustive(problem):
    return search(problem, max_models=2**62, budget=0, seed=0)


def lavaan_fits(problem, masks):
    """lavaan's chi-square (NaN without convergence) and CPU seconds for each submodel."""
    base, lines = problem.base, []
    for held in base.holds(masks):
        pairs = [pair for pair, kept in zip(base.pairs, held, strict=True) if kept]
        variances = [f"{name} ~~ {name}" for name in sorted({n for pair in pairs for n in pair})]
        lines.append("; ".join([f"{target} ~ {source}" for source, target in pairs] + variances))
    with tempfile.TemporaryDirectory() as name:
        script, matrix, models = (Path(name) / file for file in ("fit.R", "r.tsv", "models.txt"))
        script.write_text(LAVAAN)
        pd.DataFrame(problem.correlation, columns=base.regions).to_csv(
            matrix, sep="\t", index=False
        )
        models.write_text("\n".join(lines) + "\n")
        command = ["Rscript", script, matrix, models, str(int(problem.n_obs))]
        text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return pd.read_csv(io.StringIO(text), sep="\t", names=["chisq", "seconds"])


def against_lavaan():
    if not shutil.which("Rscript"):
        print("R is not installed, so there is no peer (Debian: apt-get install r-cran-lavaan).")
        return
    _, problem = problem_of(17)
    masks = np.random.default_rng(0).integers(1, 2**17, 200)
    ours, peer = score(problem, masks), lavaan_fits(problem, masks)
    show_ratio(
        "A model, of all 131,072, with its indices, exclusions and ranks",
        ours=cpu_seconds(lambda: exhaustive(problem), warm_up=False) / 2**17,
        peer=peer["seconds"].median(),
        peer_name="lavaan (median of 200)",
        target=2500,
    )
    gap = (ours["chisq"] - peer["chisq"]) / np.maximum(peer["chisq"], 1)
    only_peer = peer["chisq"].notna() & ours["chisq"].isna()
    print(
        f"Chi-square, where both have one: {(gap.abs() <= 1e-3).sum()} equal within 1e-3, "
        f"{(gap < -1e-3).sum()} lower here, {(gap > 1e-3).sum()} higher here. Only lavaan has one "
        f"for {(only_peer & (ours['reasons'] == 4)).sum()} models that are unidentified and "
        f"{(only_peer & (ours['reasons'] == 2)).sum()} that do not converge here."
    )


def leave_out():
    for ranking, k in (("bic", 5), ("psi", 4)):
        pool, problem = problem_of(17, ranking=ranking)
        top = exhaustive(problem).survivors.drop_duplicates("fit_class")["model"].to_numpy()[:5]
        options = {"max_subsets": 2_000_000, "sampled_subsets": 1, "seed": 0}
        borda_counts(pool, problem, top.copy(), left_out=[1], **options)
        start = time.process_time()
        counts = borda_counts(pool, problem, top.copy(), left_out=[k], **options)
        seconds, subsets = time.process_time() - start, counts["subsets"].iloc[0]
        print(
            f"All {subsets:,} leave-{k}-out subsets, 5 models, by {ranking}: {seconds:.0f} s",
            flush=True,
        )


def growth():
    """Whole searches of 17 and 20 paths; of 22 and 24, the time of three of their chunks."""
    exhaustive(problem_of(10)[1])
    for paths in (17, 20):
        problem, start = problem_of(paths)[1], time.process_time()
        found = exhaustive(problem)
        seconds = time.process_time() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        guess = search(problem, max_models=1, budget=2**paths // 32, seed=0)
        hit = guess.survivors["model"].iloc[0] in found.equivalent_to_winner()
        print(
            f"{paths} paths: {found.tried:,} models in {seconds:.1f} s, peak {peak:.0f} MB. A "
            f"stochastic search of {guess.tried:,} {'finds' if hit else 'MISSES'} the winner.",
            flush=True,
        )
        del found, guess
    for paths in (22, 24):
        problem, chunks = problem_of(paths)[1], 2 ** (paths - 17)
        start = time.process_time()
        for chunk in np.random.default_rng(paths).choice(chunks, 3, replace=False):
            score(problem, np.arange(2**17) + chunk * 2**17)
        seconds = (time.process_time() - start) / 3 * chunks
        print(f"{paths} paths: about {seconds:.0f} s, from 3 of {chunks} chunks", flush=True)


PARTS = {"lavaan": against_lavaan, "leave-out": leave_out, "growth": growth}

if __name__ == "__main__":
    for part in sys.argv[1:] or ["lavaan"]:
        PARTS[part]()
