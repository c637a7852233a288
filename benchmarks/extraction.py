"""100 regions from a 2 mm .nii.gz, beside nilearn's masker: python -m benchmarks.extraction."""

from benchmarks.timing import cpu_seconds, show_ratio  # isort: skip

import multiprocessing
import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip
from scipy import spatial

from bidsconn.dataset.runs import Run
from bidsconn.methods.options import make_settings
from bidsconn.signals import images, pipeline

SHAPE, VOLUMES, REGIONS = (97, 115, 97), 168, 100
AFFINE = nib.affines.from_matvec(2 * np.eye(3), [-96.5, -132.5, -78.5])


def write_inputs(folder: Path) -> None:
    """An atlas, and runs of float noise in a head, on fMRIPrep's 2 mm grid."""
    rng = np.random.default_rng(0)
    places = np.moveaxis(np.indices(SHAPE), 0, -1)
    radius = np.linalg.norm((places - np.array(SHAPE) / 2) / [36, 44, 36], axis=-1)
    cortex, labels = (radius > 0.75) & (radius < 1), np.zeros(SHAPE, np.int16)
    seeds = rng.choice(places[cortex], REGIONS, replace=False)
    labels[cortex] = spatial.KDTree(seeds).query(places[cortex])[1] + 1
    nib.Nifti1Image(labels, AFFINE).to_filename(folder / "atlas.nii.gz")
    head = radius.ravel("F") < 1.1
    volumes = [(head * rng.normal(1000, 20, head.size)).astype(np.float32) for _ in range(8)]
    members = [igzip.compress(volume.tobytes(), 2) for volume in volumes]
    for count in (VOLUMES, 4 * VOLUMES):
        header = nib.Nifti1Image(np.zeros((1, 1, 1, 1), np.float32), AFFINE).header
        header.set_data_shape((*SHAPE, count))
        header.set_data_offset(352)
        with (folder / f"{count}.nii.gz").open("wb") as file:
            file.write(igzip.compress(header.binaryblock + bytes(4)))
            file.writelines(members[time % len(members)] for time in range(count))


def decompress(path: Path) -> None:
    """Unpack a file and keep nothing, with the quickest library and size of piece that we know."""
    with igzip.open(path) as file:
        while file.read(2**18):
            pass


def prepared(folder: Path, count: int) -> Callable[[], np.ndarray]:
    """Read the atlas. The first call of the result places it, as a process's first run does."""
    images._on_grid.cache_clear()
    settings = make_settings({"regions": str(folder / "atlas.nii.gz"), "denoise": "none"})
    run = Run({"sub": "01"}, "volume", folder / f"{count}.nii.gz", 2.0)
    regions = pipeline.load_regions(settings, "volume")
    return lambda: pipeline.extract(run, regions, settings, cache=folder).series.values


def ours(folder: Path, count: int) -> np.ndarray:
    """From the files to the series, with the atlas read and placed afresh."""
    return prepared(folder, count)()


def beside_decompression(folder: Path) -> None:
    """They take turns, so that a change in the machine's load meets all three."""
    bare, further = partial(decompress, folder / f"{VOLUMES}.nii.gz"), prepared(folder, VOLUMES)
    jobs = (bare, partial(ours, folder, VOLUMES), further)
    rounds = [[cpu_seconds(job, repeats=1, warm_up=False) for job in jobs] for _ in range(7)]
    unpacking, first, later = np.min(rounds, axis=0)
    print(
        f"bare decompression: {unpacking:.2f} s; a run takes {later / unpacking:.2f} times that, "
        f"and the first, which also reads and places the atlas, {first / unpacking:.2f} "
        f"(target 1.25: {'met' if max(first, later) <= 1.25 * unpacking else 'MISSED'})"
    )


def peak_megabytes(folder: Path, count: int) -> float:
    """Of this process (Linux), after one extraction."""
    ours(folder, count)
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def main() -> None:
    from nilearn.maskers import NiftiLabelsMasker

    with tempfile.TemporaryDirectory() as name:
        folder, results = Path(name), []
        write_inputs(folder)
        masker = NiftiLabelsMasker(folder / "atlas.nii.gz", standardize=None)
        peer = cpu_seconds(
            lambda: results.append(masker.fit_transform(folder / f"{VOLUMES}.nii.gz")),
            repeats=2,
            warm_up=False,
        )
        time = cpu_seconds(lambda: results.append(ours(folder, VOLUMES)), warm_up=False)
        show_ratio("extraction", ours=time, peer=peer, peer_name="NiftiLabelsMasker", target=7)
        beside_decompression(folder)
        print(f"largest relative difference: {np.abs(results[-1] / results[0] - 1).max():.1e}")
        for count in (VOLUMES, 4 * VOLUMES):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                peak = pool.apply(peak_megabytes, (folder, count))
            print(f"peak memory for {count} volumes: {peak:.0f} MB (target: under 500)")


if __name__ == "__main__":
    main()
