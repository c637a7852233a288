"""The AAL atlas (Tzourio-Mazoyer et al. 2002). TemplateFlow lacks it, so it is nilearn's copy."""

from pathlib import Path

from bidsconn.errors import MissingInputError
from bidsconn.signals.atlases import Labels

SOURCE = "the AAL atlas (Tzourio-Mazoyer et al., 2002)"
#: By name, how many of the atlas's first regions are taken. The last 26 are the cerebellum.
SETS = {"AAL": 116, "AAL90": 90}

_FILES = [Path("aal_SPM12", "aal", "atlas", name) for name in ("AAL.nii", "AAL.xml")]


def read_aal(name: str) -> tuple[tuple[str, ...], Labels]:
    """The names and labels of one of :data:`SETS`. It is never downloaded."""
    from nilearn import datasets

    folders = map(Path, datasets.get_data_dirs())
    folder = next((f for f in folders if all((f / file).is_file() for file in _FILES)), None)
    if folder is None:
        raise MissingInputError(
            f"The regions {name} need the AAL atlas, which is not in nilearn's data folder. Give "
            'an atlas with --regions, or download AAL once: python -c "from nilearn import '
            "datasets; datasets.fetch_atlas_aal(version='SPM12')\""
        )
    atlas = datasets.fetch_atlas_aal(version="SPM12", data_dir=folder, verbose=0)
    named = sorted(zip(map(int, atlas.indices), atlas.labels, strict=True))
    keys, names = zip(*[pair for pair in named if pair[0]][: SETS[name]], strict=True)
    return names, Labels(Path(atlas.maps), keys)
