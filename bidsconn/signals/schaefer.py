"""The names that Schaefer et al. corrected in September 2019.

TemplateFlow's MNI tables have the old names, and its fsaverage tables, which come with the
package, have the new. Some 17-network atlases were put in another order too. A parcel's colour
follows its place, so the names carry over only where the colours agree in every row.
"""

import csv
import functools
import importlib.util
import io
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path

from bidsconn.signals.atlases import Named

_OLD = "tpl-{0}/tpl-{0}_atlas-Schaefer2018_desc-{1}Parcels{2}Networks_dseg.tsv"
_NEW = "tpl-fsaverage/tpl-fsaverage_atlas-Schaefer2018_seg-{1}n_scale-{0}_dseg.tsv"


def corrected(names: Sequence[str]) -> Named:
    """The corrected names in the place of TemplateFlow's old ones; any others as they are."""
    networks = re.match(r"(1?7)Networks_", names[0])
    old = _rows(_OLD.format("MNI152NLin6Asym", len(names), networks[1])) if networks else []
    if not networks or [name for name, _ in old] != list(names):
        return tuple(names), ()
    new = _rows(_NEW.format(len(names), networks[1]))
    if [colour for _, colour in old] == [colour for _, colour in new]:
        return tuple(name for name, _ in new), ()
    return tuple(names), (
        "These Schaefer parcels have the names from before their authors' correction of 2019, and "
        "some name the wrong anatomy. Check them by their coordinates, or give --regions the "
        "authors' current image and table.",
    )


@functools.cache
def _rows(member: str) -> list[tuple[str, str]]:
    """The parcels' names and colours in one of the package's tables; none if it lacks that."""
    package = importlib.util.find_spec("templateflow")
    archive = Path((package and package.origin) or "").parent / "conf" / "templateflow-skel.zip"
    try:
        with zipfile.ZipFile(archive) as skeleton:
            rows = csv.DictReader(io.StringIO(skeleton.read(member).decode()), delimiter="\t")
            return [(row["name"], row["color"][:7]) for row in rows if "Networks_" in row["name"]]
    except (OSError, KeyError, zipfile.BadZipFile):
        return []
