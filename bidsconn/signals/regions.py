"""The regions of an analysis: what ``--regions`` and ``--select`` ask for."""

import fnmatch
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bidsconn.dataset.entities import template_of
from bidsconn.errors import MissingInputError, UsageError, listing, suggest
from bidsconn.formats import surfaces
from bidsconn.formats.images import open_atlas
from bidsconn.formats.nifti import Image, open_image
from bidsconn.signals import aal, catalogue, schaefer
from bidsconn.signals.atlases import Labels, Maps, find_lookup, is_image, read_atlas, stem
from bidsconn.signals.cifti import Parcels, read_parcels
from bidsconn.signals.spheres import Spheres, read_spheres

DEFAULT_REGIONS = "lee2019"
#: The space of coordinates that fit any adult MNI template.
MNI = "MNI"

Geometry = Spheres | Labels | Maps | Parcels


@dataclass(frozen=True)
class RegionSet:
    """Named regions, not yet placed on any grid. It holds no image, so it is cheap to send.

    Attributes
    ----------
    label
        Alphanumeric, for ``atlas-<label>``.
    names
        The selected regions, in order.
    rows
        Where each of them stands among all the regions of ``geometry``.
    content
        A hash of the whole definition.
    space
        The space that the regions are known to be in, else None.
    source
        The authors of a named set; None for a user's file.
    former
        The names that all the regions had before their authors corrected them.
    """

    label: str
    names: tuple[str, ...]
    rows: tuple[int, ...]
    geometry: Geometry
    content: str
    space: str | None = None
    source: str | None = None
    warnings: tuple[str, ...] = ()
    former: tuple[str, ...] = ()

    @property
    def digest(self) -> str:
        """Changes with the regions' definition and selection, but not with their file's place."""
        return _hash(self.content, self.names, self.rows)

    def select(self, patterns: Sequence[str]) -> "RegionSet":
        """Keep the regions that ``--select`` asks for."""
        row = dict(zip(self.names, self.rows, strict=True))
        renamed = {self.former[at]: name for name, at in row.items() if self.former}
        chosen, doubts = list[str](), []
        for pattern in patterns:
            once = [renamed[name] for name in _matching(list(renamed), pattern)]
            found = _matching(self.names, pattern) or once or choose(self.names, [pattern])
            chosen += found
            if lost := [name for name in once if name not in found]:
                doubts.append(
                    f"--select {pattern} goes by the names that the atlas's authors corrected in "
                    f"2019; by the old ones it also meant {listing(lost, 5)}. Add those if wanted."
                )
        names = tuple(dict.fromkeys(chosen or self.names))
        rows = tuple(row[name] for name in names)
        return replace(self, names=names, rows=rows, warnings=(*self.warnings, *doubts))


def choose(names: Sequence[str], patterns: Sequence[str]) -> tuple[str, ...]:
    """The names that match, in the order of the patterns; all of them when there is no pattern.

    A name that is spelled exactly wins over a pattern, and so does the right letter case.
    """
    chosen: dict[str, None] = {}
    for pattern in patterns:
        if not (found := _matching(names, pattern)):
            raise UsageError(f"--select {pattern!r} matches no region. {suggest(pattern, names)}")
        chosen |= dict.fromkeys(found)
    return tuple(chosen or names)


def _matching(names: Sequence[str], pattern: str) -> list[str]:
    return (
        [name for name in names if name == pattern]
        or [name for name in names if fnmatch.fnmatchcase(name, pattern)]
        or [name for name in names if fnmatch.fnmatchcase(name.casefold(), pattern.casefold())]
    )


def read_regions(given: str, *, space: str | None = None) -> RegionSet:
    """All the regions of a named set, a table or an image. ``space`` is the data's, if known."""
    path = Path(given).expanduser()
    if path.is_file() or path.is_symlink():
        return _corrected(_from_file(path.absolute()))
    name = catalogue.canonical(given)
    if name in catalogue.COORDINATE_SETS:
        names, spheres = catalogue.coordinate_set(name)
        source = catalogue.COORDINATE_SETS[name]
        return RegionSet(name, names, _all(names), spheres, _hash(spheres), MNI, source)
    if name in aal.SETS:
        names, labels = aal.read_aal(name)
        return RegionSet(name, names, _all(names), labels, _hash(labels.keys), MNI, aal.SOURCE)
    if name:
        atlas = catalogue.ATLASES[name]
        return _corrected(_from_templateflow(atlas, atlas.first_space(space)))
    if path.suffix or len(path.parts) > 1:
        raise MissingInputError(f"--regions {given}: there is no such file. Check the path.")
    raise catalogue.unknown(given)


def in_space(regions: RegionSet, space: str | None) -> RegionSet:
    """The version of a TemplateFlow atlas that suits a space; any other regions as they are."""
    atlas = catalogue.ATLASES.get(regions.label) if regions.source else None
    space = {known.lower(): known for known in catalogue.ATLAS_SPACES}.get((space or "").lower())
    if not atlas or space is None or space == regions.space:
        return regions
    assert isinstance(regions.geometry, Labels | Maps)
    geometry = replace(regions.geometry, path=atlas.fetch(space)[0])
    return replace(regions, geometry=geometry, space=space)


def _corrected(regions: RegionSet) -> RegionSet:
    names, warnings = schaefer.corrected(regions.names)
    former = regions.names if names != regions.names else ()
    return replace(regions, names=names, former=former, warnings=(*regions.warnings, *warnings))


def _from_templateflow(atlas: catalogue.NamedAtlas, space: str) -> RegionSet:
    image, table = atlas.fetch(space)
    geometry, (names, warnings) = read_atlas(open_image(image), table)
    content = _hash(atlas.image)
    return RegionSet(
        atlas.label, names, _all(names), geometry, content, space, atlas.source, warnings
    )


def _from_file(path: Path) -> RegionSet:
    geometry: Geometry
    if is_image(path) or path.name.endswith(surfaces.ENDINGS):
        image = open_atlas(path)
        geometry, (names, warnings) = (
            read_parcels(image) if image.is_cifti else read_atlas(image, find_lookup(path))
        )
        content = _hash(_content(image), getattr(geometry, "keys", ()))
    else:
        names, geometry, warnings = read_spheres(path)
        content = _hash(geometry)
    entities = dict(re.findall(r"(?:^|_)([a-z]+)-([A-Za-z0-9+]+)", stem(path)))
    space = template_of({"space": entities.get("tpl", "")} | entities)
    label = "".join(entities.get(key, "") for key in ("atlas", "seg", "scale", "desc"))
    if not entities.keys() & {"atlas", "seg"}:
        label = re.sub(r"(^|_)(space|tpl|res|den)-[^_]*|_(dseg|probseg)$", "", stem(path))
    if isinstance(geometry, Parcels) and path.name.endswith(surfaces.ENDINGS):
        label = re.sub(r"hemi-[LR]|^[lr]h\.|\.[LR](?=\.)|\.label$", "", label)
    label = re.sub(r"[^A-Za-z0-9]", "", label)[:60] or "custom"
    return RegionSet(label, names, _all(names), geometry, content, space, None, warnings)


def _content(image: Image) -> str:
    """A hash of what an atlas holds, however it is compressed."""
    if image.is_cifti:
        files = getattr(image, "files", [image.path])
        return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
    digest = hashlib.sha256(repr(image.grid).encode())
    for voxels, values in image.nonzero():
        digest.update(voxels.data)
        digest.update(values.data)
    return digest.hexdigest()


def _all(names: Sequence[str]) -> tuple[int, ...]:
    return tuple(range(len(names)))


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]
