"""TemplateFlow's files: what the image ships, the command that fetches, and who finds them."""

import re
import zipfile
from importlib.util import find_spec
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from bidsconn import __version__
from bidsconn.cli.tools import main
from bidsconn.errors import MissingInputError
from bidsconn.preproc import template, templateflow
from bidsconn.signals.catalogue import ATLAS_SPACES, ATLASES, offline_files
from bidsconn.workflow.executor import _on_cluster
from tests.studies import write_images

#: Bytes, from the git-annex keys in TemplateFlow's repositories, by space and number of regions.
DIFUMO = {
    "MNI152NLin2009cAsym": {64: 2247088, 128: 4115835, 256: 7715436, 512: 14359345, 1024: 27344598},
    "MNI152NLin6Asym": {
        64: 99576379,
        128: 185269500,
        256: 350477692,
        512: 661928983,
        1024: 1280082275,
    },
}
#: For the other files, the size of one of the largest of their kind: Schaefer's 1,000 parcels,
#: Harvard-Oxford's cortex, the T1w image, and the grey matter.
KINDS = {"Schaefer": 104763, "atlas-HO": 53430, "T1w": 1763084, "label-|mask": 1044456}
#: CI refuses an image of 1,500 MB, and the libraries take most of that.
MOST_BYTES = 100e6


def recorded_size(space, name, index):
    if listed := index[f"tpl-{space}/tpl-{space}_{name}"]:  # tables come with the library
        return listed
    if found := re.search(r"DiFuMo_desc-(\d+).*nii", name):
        return DIFUMO[space][int(found[1])]
    (size,) = (
        size for kind, size in {**KINDS, "DiFuMo.*tsv": 2e5}.items() if re.search(kind, name)
    )
    return size


def test_the_image_ships_files_that_templateflow_lists_and_that_are_small():
    skeleton = Path(find_spec("templateflow").origin).parent / "conf" / "templateflow-skel.zip"
    with zipfile.ZipFile(skeleton) as archive:
        index = {item.filename: item.file_size for item in archive.infolist()}
    shipped, everything = offline_files(), offline_files(spaces=ATLAS_SPACES)
    assert sum(recorded_size(*file, index) for file in shipped) < MOST_BYTES
    assert sum(recorded_size(*file, index) for file in everything) > 2.5e9
    assert {(ATLAS_SPACES[0], atlas.image) for atlas in ATLASES.values()} <= set(shipped)
    assert {name for _, name in shipped} >= set(template.TEMPLATEFLOW_FILES)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache, and a TemplateFlow that has a two-region atlas under every name."""

    def download(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".tsv":
            path.write_text("index\tname\n1\tLeft\n2\tRight\n")
        else:
            affine = nib.affines.from_matvec(8 * np.eye(3), [-36, -36, -36])
            nib.save(nib.Nifti1Image(1 + np.indices((10,) * 3, "i2")[0] // 5, affine), path)

    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(templateflow, "download", download)
    return tmp_path / "cache"


def test_fetch_fills_the_cache_with_a_large_atlas_only_when_asked(cache, tmp_path, capsys):
    assert main(["fetch", "--dry-run"]) == 0
    assert len(capsys.readouterr().out.split()) == len(offline_files()) and not cache.exists()
    assert main(["fetch", "difumo64"]) == 0
    assert [path.name for path in cache.iterdir()] == ["tpl-MNI152NLin2009cAsym"]
    other = ["--space", "MNI152NLin6Asym", "--cache", str(tmp_path / "other")]
    assert main(["fetch", "DiFuMo64", *other]) == 0
    assert len(list(tmp_path.glob("other/tpl-MNI152NLin6Asym/*DiFuMo*"))) == 2
    for wrong in (["Shaefer100"], ["lee2019"], ["--space", "MNI"]):
        assert main(["fetch", *wrong]) == 64


def test_slurm_fetches_the_atlas_and_shows_the_jobs_its_cache(cache, tmp_path):
    study, out = write_images(tmp_path / "study", 1), tmp_path / "out"
    words = ["slurm", str(study), str(out), "--image", "x.sif", "--regions"]
    assert main([*words, "Shaefer100"]) == 64 and not out.exists()
    assert main([*words, "HOCPA"]) == 0
    assert templateflow.is_cached(templateflow.location(ATLAS_SPACES[0], ATLASES["HOCPA"].image))
    script = (out / "code/slurm/participant.sbatch").read_text()
    assert f"--bind {cache}:{cache}:ro" in script and f"--env TEMPLATEFLOW_HOME={cache}" in script


def test_a_worker_finds_the_images_template_and_refuses_another(cache, tmp_path, monkeypatch):
    def on_worker(_):
        template.require_template(template.TEMPLATEFLOW_SPACE)
        return template.template_space()

    with pytest.raises(MissingInputError, match="this worker would use MNI152NLin2009aSym"):
        _on_cluster(__version__, on_worker, None)
    for name in template.TEMPLATEFLOW_FILES:
        templateflow.fetch(template.TEMPLATEFLOW_SPACE, name)
    (tmp_path / "share").mkdir()
    cache.rename(tmp_path / "share" / "templateflow")
    monkeypatch.setattr(templateflow, "SHIPPED", tmp_path / "share")
    assert _on_cluster(__version__, on_worker, None) == template.TEMPLATEFLOW_SPACE
    # What the image lacks goes to the user's cache, since the image is read-only.
    assert templateflow.fetch(ATLAS_SPACES[1], ATLASES["DiFuMo64"].image).is_relative_to(cache)
