"""The AAL atlas (Tzourio-Mazoyer et al. 2002). TemplateFlow lacks it, so it is nilearn's copy."""

from pathlib import Path

from bidsconn.errors import MissingInputError
from bidsconn.signals.atlases import Labels

SOURCE = "the AAL atlas (Tzourio-Mazoyer et al., 2002)"
#: By name, how many of the atlas's first regions are taken. The last 26 are the cerebellum.
SETS = {"AAL": 116, "AAL90": 90}

_FILES = [Path("aal_SPM12", "aal", "atlas", name) for name in ("AAL.nii", "AAL.xml")]


def folder() -> Path | None:
    """The one of nilearn's data folders that has the atlas."""
    from nilearn import datasets

    folders = map(Path, datasets.get_data_dirs())
    return next((f for f in folders if all((f / file).is_file() for file in _FILES)), None)


def download() -> Path | None:
    """Have nilearn fetch the atlas; return its :func:`folder`."""
    from nilearn import datasets

    try:
        datasets.fetch_atlas_aal(version="SPM12", verbose=0)
    except Exception as error:  # the network, the disk or the archive: none has a common base
        raise MissingInputError(
            f"AAL could not be downloaded ({type(error).__name__}). Check the network."
        ) from error
    return folder()


def read_aal(name: str) -> tuple[tuple[str, ...], Labels]:
    """The names and labels of one of :data:`SETS`. It is never downloaded."""
    from nilearn import datasets

    if (home := folder()) is None:
        raise MissingInputError(
            f"The regions {name} need the AAL atlas, which is not in nilearn's data folder. Give "
            "an atlas with --regions, or download AAL once: bidsconn-tools fetch AAL"
        )
    atlas = datasets.fetch_atlas_aal(version="SPM12", data_dir=home, verbose=0)
    named = sorted(zip(map(int, atlas.indices), atlas.labels, strict=True))
    keys, names = zip(*[pair for pair in named if pair[0]][: SETS[name]], strict=True)
    return names, Labels(Path(atlas.maps), keys)
