"""The one table of output names."""

from collections.abc import Mapping
from pathlib import Path

#: Versions of the layout, recorded in ``dataset_description.json`` as ``FormatVersion``: the
#: latest, that of a folder of loose files, and that of one with compact units.
FORMAT_VERSION = 2
FULL_VERSION, COMPACT_VERSION = 1, 2

#: Entities that an output name may hold, in BIDS order.
ENTITY_ORDER = (
    *("sub", "ses", "task", "acq", "ce", "rec", "dir", "run", "echo"),
    *("space", "cohort", "atlas", "model"),
)
#: Among a cohort's entities, the name of its analysis. It names a folder, and is in no file's name.
ANALYSIS = "analysis"

# The tails of names, after the entities. A method adds its own tables as desc-<what>_<suffix>.
STATUS = "status"
SERIES = "desc-denoised_timeseries"
REGIONS = "desc-coverage_regions"
VOLUMES = "desc-quality_volumes"
EVENTS = "events"
EDGES = "edges"
EDGE_STATS = "desc-edges_stats"
NODE_STATS = "desc-nodes_stats"
MOTION_STATS = "desc-motion_stats"
NETWORK_STATS = "desc-network_stats"
COMPONENTS = "desc-network_components"
BLOCK_STATS = "desc-networkmeans_stats"
BLOCKS = "desc-networkmeans_means"
CONTRASTS = "desc-pairwise_contrasts"
RELIABILITY = "desc-reliability_icc"
NETWORK_FINDINGS = "desc-network_summary"
NODES = "nodes"
LEVELS = "desc-levels_means"
EFFECTS = "desc-effects_values"
SUBJECTS = "desc-design_subjects"
AGREEMENT = "desc-agreement_pairs"
FINDINGS = "desc-findings_summary"
VERDICT = "desc-verdict_edges"
TRUTH = "desc-truth_edges"

ARCHIVE = "outputs.zip"
DESCRIPTION = "dataset_description.json"
GROUP = "group"
EXCLUSIONS = "group/exclusions.tsv"
GROUP_REPORT = "group.html"
FIGURES = "figures"
CITATION = "logs/CITATION.md"
PYBIDS = "code/pybids.json"
TRANSFORMS = "sourcedata/transforms"

#: What released BIDS has no name for. A pattern for a folder must not end in a slash.
BIDSIGNORE = (
    *("*.html", "*.png", GROUP, FIGURES, "*_status.json", "*_model-*"),
    *("*_timeseries.*", "*_regions.*", "*_volumes.*"),
    "atlas-*_description.json",  # the validator wants an atlas image beside it
)


def stem(entities: Mapping[str, str]) -> str:
    """Entities as the start of a name, such as ``sub-01_task-rest_atlas-lee2019``."""
    return "_".join(f"{key}-{entities[key]}" for key in ENTITY_ORDER if key in entities)


def folder(root: Path, entities: Mapping[str, str]) -> Path:
    """The folder of a subject's files, or the group's when there is no ``sub``."""
    return root / relative_folder(entities)


def relative_folder(entities: Mapping[str, str]) -> str:
    """That folder within the output folder."""
    if "sub" not in entities:
        return f"{GROUP}/{entities[ANALYSIS]}" if entities.get(ANALYSIS) else GROUP
    session = f"ses-{entities['ses']}/" if "ses" in entities else ""
    return f"sub-{entities['sub']}/{session}func"


def path(root: Path, entities: Mapping[str, str], tail: str, extension: str = ".tsv") -> Path:
    """Where an output lives."""
    return root / f"{relative_folder(entities)}/{name(entities, tail, extension)}"


def name(entities: Mapping[str, str], tail: str, extension: str = ".tsv") -> str:
    """An output's file name."""
    return f"{stem(entities)}_{tail}{extension}".lstrip("_")


def archive(root: Path, entities: Mapping[str, str]) -> Path:
    """The one file of a compact unit, from the entities of any of its steps."""
    return path(root, {k: label for k, label in entities.items() if k != "model"}, ARCHIVE, "")


def events(root: Path, run: Mapping[str, str]) -> Path:
    """A run's events, which its spaces and atlases share."""
    own = ("echo", "space", "cohort", "atlas")
    return path(root, {key: label for key, label in run.items() if key not in own}, EVENTS)


def relmat(what: str) -> str:
    """The tail of a square matrix."""
    return f"desc-{what}_relmat"


def figure(root: Path, entities: Mapping[str, str], what: str, kind: str) -> Path:
    """One of a cohort's figures for a paper; ``kind`` is ``pdf`` or ``png``."""
    name = path(root, entities, f"desc-{what}_figure", f".{kind}").name
    return root / FIGURES / entities.get(ANALYSIS, "") / name


def figures(
    root: Path, entities: Mapping[str, str] | None = None, analysis: str | None = None
) -> list[Path]:
    """The figures that the group level wrote, for one cohort or an analysis; not a user's own."""
    place = root / FIGURES / (entities or {}).get(ANALYSIS, analysis or "")
    start = "*" if entities is None else f"{stem(entities)}_".lstrip("_")
    return [
        found
        for what in ("verdict", "glassbrain", "effects", "motion")
        for kind in ("pdf", "png")
        for found in sorted(place.glob(f"{start}desc-{what}_figure.{kind}"))
    ]


def group_report(root: Path, analysis: str | None = None) -> Path:
    """The HTML page of the unnamed analysis, or of a named one."""
    return root / (f"{GROUP}-{analysis}.html" if analysis else GROUP_REPORT)


def exclusions(root: Path, analysis: str | None = None) -> Path:
    """The table of who is left out of an analysis."""
    return root / GROUP / (analysis or "") / Path(EXCLUSIONS).name


def citation(root: Path, analysis: str | None = None) -> Path:
    """The methods paragraph of an analysis."""
    return root / GROUP / analysis / Path(CITATION).name if analysis else root / CITATION


def subject_report(root: Path, subject: str) -> Path:
    """A subject's HTML page."""
    return root / f"sub-{subject}.html"
