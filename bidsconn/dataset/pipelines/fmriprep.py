"""fMRIPrep."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bidsconn.dataset.entities import SCAN, Named, key_of, parse
from bidsconn.dataset.runs import Start
from bidsconn.dataset.sidecars import mid_acquisition
from bidsconn.errors import BidsconnError
from bidsconn.formats.json_file import read_json

_VERDICT = re.compile(rb"Slice timing correction: (\w+)")


def unrecorded_start(
    file: Named, root: Path, metadata: Mapping[str, Any], tr: float
) -> Start | None:
    """Before 20.2.4, slices were moved to the middle of the acquisition and no sidecar said so.

    The reports tell whether that was done. Without them: it was, wherever ``SliceTiming`` is known.
    """
    corrected, middle = metadata.get("SliceTimingCorrected"), mid_acquisition(metadata, tr)
    if corrected is None:
        corrected = _reported(file, root)
    elif not _made(file, root):
        return None
    if corrected is None:
        corrected = middle is not None and _made(file, root)
    if corrected is not True:
        return None
    return Start(tr / 2 if middle is None else middle, "fMRIPrep's slice-timing correction")


def _made(file: Named, root: Path) -> bool:
    with contextlib.suppress(BidsconnError):
        about = read_json(root / "dataset_description.json")
        return (
            "fmriprep" in str([about.get("GeneratedBy"), about.get("PipelineDescription")]).lower()
        )
    return file.suffix == "bold_preproc" or "fmriprep" in root.name.lower()


def _reported(file: Named, root: Path) -> bool | None:
    """What the run's own report says of slice timing, else what the subject's says of all runs."""
    subject, scan = f"sub-{file.entities['sub']}", key_of(file.entities, SCAN)
    parts = (root / subject).glob("**/figures/*_desc-summary_bold.html")
    own = [path for path in parts if key_of(parse(path).entities, SCAN) == scan]
    for path in [*own, root / f"{subject}.html"]:
        with contextlib.suppress(OSError):
            if len(verdicts := set(_VERDICT.findall(path.read_bytes()))) == 1:
                return verdicts == {b"Applied"}
    return None
