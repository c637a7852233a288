"""Regions by name: the papers' sets, nilearn's coordinate sets and TemplateFlow's atlases."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np

from bidsconn.errors import UsageError, suggest
from bidsconn.preproc import templateflow
from bidsconn.preproc.template import TEMPLATEFLOW_FILES, TEMPLATEFLOW_SPACE
from bidsconn.signals import aal
from bidsconn.signals.spheres import DEFAULT_RADIUS, Spheres, read_spheres

#: The spaces in which TemplateFlow has these atlases; fMRIPrep's default is first.
ATLAS_SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")

#: The source of each set of coordinates.
COORDINATE_SETS = {
    "lee2019": "Lee and Kim (2019)",
    "beltz2015": "Beltz and Molenaar (2015)",
    "james2009": "James et al. (2009)",
    "power2011": "Power et al. (2011)",
    "dosenbach2010": "Dosenbach et al. (2010)",
    "seitzman2018": "Seitzman et al. (2020)",
}


@dataclass(frozen=True)
class NamedAtlas:
    """A TemplateFlow atlas: its label here, its authors, and the ends of its files' names.

    ``table_space`` is for a table of names that TemplateFlow keeps in one space only. In the
    spaces ``large_in`` the image takes 100 MB or more, and is fetched only when it is needed.
    """

    label: str
    source: str
    image: str
    table: str
    table_space: str | None = None
    large_in: tuple[str, ...] = ()

    def files(self, space: str) -> list[tuple[str, str]]:
        """The (space, name) of the image, and of its table of names."""
        return [(space, self.image), (self.table_space or space, self.table)]

    def fetch(self, space: str) -> tuple[Path, Path]:
        """The image and its table of names in one space, downloaded if need be."""
        image, table = (templateflow.fetch(*file) for file in self.files(space))
        return image, table

    def first_space(self, preferred: str | None) -> str:
        """The space to read the names from: one that needs no download, if there is any."""
        spaces = sorted(ATLAS_SPACES, key=lambda space: space != preferred)
        cached = (s for s in spaces if templateflow.is_cached(templateflow.location(s, self.image)))
        return next(cached, spaces[0])


def _atlases() -> Iterable[NamedAtlas]:
    for parcels in (100, 200, 300, 400, 500, 600, 800, 1000):
        for networks, tail in ((7, ""), (17, "x17")):
            name = f"atlas-Schaefer2018_desc-{parcels}Parcels{networks}Networks_dseg"
            files = f"res-02_{name}.nii.gz", f"{name}.tsv"
            yield NamedAtlas(f"Schaefer{parcels}{tail}", "Schaefer et al. (2018)", *files)
    for count in (64, 128, 256, 512, 1024):
        name = f"atlas-DiFuMo_desc-{count}dimensions_probseg"
        files = f"res-02_{name}.nii.gz", f"{name}.tsv"
        yield NamedAtlas(f"DiFuMo{count}", "Dadi et al. (2020)", *files, large_in=ATLAS_SPACES[1:])
    for label in ("HOCPA", "HOSPA"):  # HOCPAL's table names only 52 of its 96 regions
        files = f"res-02_atlas-{label}_desc-th25_dseg.nii.gz", f"atlas-{label}_dseg.tsv"
        yield NamedAtlas(label, "the Harvard-Oxford atlas", *files, "MNI152NLin6Asym")


ATLASES = {atlas.label: atlas for atlas in _atlases()}
_NAMES = (*COORDINATE_SETS, *ATLASES, *aal.SETS)


def canonical(name: str) -> str | None:
    """A set's own name, from any letter case or from TemplateFlow's or nilearn's spelling."""
    plain = re.sub(r"[^a-z0-9]|atlas|desc|dimensions", "", name.casefold())
    if found := re.fullmatch(r"schaefer(?:2018)?(\d+)(?:parcels)?(?:(1?7)networks)?", plain):
        plain = f"schaefer{found[1]}" + "x17" * (found[2] == "17")
    return {known.casefold(): known for known in _NAMES}.get(plain)


def unknown(name: str) -> UsageError:
    """The error for regions that are neither a file nor a known set."""
    hint = suggest(name, _NAMES)
    return UsageError(f"--regions {name} is neither a file nor a known set. {hint}")


def coordinate_set(name: str) -> tuple[tuple[str, ...], Spheres]:
    """The names and spheres of one of :data:`COORDINATE_SETS`."""
    path = Path(str(resources.files("bidsconn") / "resources" / "regions" / f"{name}.tsv"))
    if path.exists():
        return read_spheres(path)[:2]

    from nilearn import datasets

    if name == "power2011":
        rois = datasets.fetch_coords_power_2011().rois
        names, radii = [str(number) for number in rois["roi"]], DEFAULT_RADIUS
    elif name == "dosenbach2010":
        found = datasets.fetch_coords_dosenbach_2010(ordered_regions=False)
        rois, radii = found.rois, DEFAULT_RADIUS
        names = [f"{a}_{b}" for a, b in zip(found.networks, found.labels, strict=True)]
    else:
        found = datasets.fetch_coords_seitzman_2018(ordered_regions=False)
        rois, radii = found.rois, found.radius
        names = [f"{network}_{number}" for number, network in enumerate(found.networks, 1)]
    centres = tuple(map(tuple, rois[["x", "y", "z"]].to_numpy(float).tolist()))
    reaches = tuple(np.broadcast_to(radii, len(names)).astype(float).tolist())
    spheres = Spheres(centres, reaches, (False,) * len(names))
    return tuple(name.replace(" ", "_") for name in names), spheres


def offline_files(
    names: Sequence[str] = (), spaces: Sequence[str] | None = None
) -> list[tuple[str, str]]:
    """The (space, name) of each TemplateFlow file that these atlases need.

    By default, every atlas and the template for raw images; and the spaces where they are small.
    """
    wanted = {name: canonical(name) or "" for name in names or ATLASES}
    for name, label in wanted.items():
        if label in COORDINATE_SETS:
            raise UsageError(f"{name} is installed with bidsconn, and needs no download.")
        if label not in ATLASES:
            raise UsageError(f"There is no atlas {name!r}. {suggest(name, ATLASES)}")
    for space in spaces or ():
        if space not in ATLAS_SPACES:
            raise UsageError(f"No atlas is in the space {space!r}. {suggest(space, ATLAS_SPACES)}")
    files = [
        file
        for atlas in (ATLASES[label] for label in wanted.values())
        for space in spaces or ATLAS_SPACES
        if spaces or space not in atlas.large_in
        for file in atlas.files(space)
    ]
    files += [(TEMPLATEFLOW_SPACE, name) for name in TEMPLATEFLOW_FILES if not names]
    return list(dict.fromkeys(files))
