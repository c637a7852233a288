"""TemplateFlow's Schaefer names, and downloads that stop half way."""

import importlib.util
import zipfile
from pathlib import Path

import numpy as np
import pytest

from bidsconn.preproc import templateflow
from bidsconn.signals.catalogue import ATLASES
from bidsconn.signals.regions import read_regions

SPACE = "MNI152NLin2009cAsym"


def schaefer(lab, name, count):
    """The atlas in the cache, with the table that TemplateFlow distributes."""
    image, table = (
        templateflow.location(SPACE, n) for n in (ATLASES[name].image, ATLASES[name].table)
    )
    package = Path(importlib.util.find_spec("templateflow").origin).parent
    with zipfile.ZipFile(package / "conf" / "templateflow-skel.zip") as skeleton:
        skeleton.extract(f"tpl-{SPACE}/{table.name}", templateflow.home())
    lab.image("labels.nii.gz", np.arange(1.0, count + 1).reshape(10, 10, -1)).rename(image)
    return read_regions(name)


def test_schaefer_has_the_corrected_names_and_the_old_still_select(lab):
    regions = schaefer(lab, "Schaefer100", 100)
    changed = [pair for pair in zip(regions.former, regions.names, strict=True) if len({*pair}) > 1]
    assert len(changed) == 16 + 3, "the authors' counts of new components and new numbers"
    assert read_regions(str(regions.geometry.path)).names == regions.names
    old = regions.select(["7Networks_LH_Default_Temp_3", "*LH_Default_PCC*"])
    assert old.rows == (39, 48, 49) and old.names[0] == "7Networks_LH_Default_Par_1"
    assert not old.warnings
    reused = regions.select(["7Networks_LH_DorsAttn_FEF_1"])
    assert reused.rows == (22,) and "7Networks_LH_DorsAttn_PrCv_1" in reused.warnings[0]


def test_the_corrected_names_are_those_of_the_authors_own_file(lab, shared):
    theirs = shared / "data" / "atlases" / "Schaefer2018_100Parcels_7Networks_order.dlabel.nii"
    assert schaefer(lab, "Schaefer100", 100).names == read_regions(str(theirs)).names


def test_an_atlas_whose_order_changed_keeps_its_names_with_a_warning(lab):
    regions = schaefer(lab, "Schaefer500x17", 500)
    assert not regions.former and "before their authors' correction" in regions.warnings[0]


def test_an_interrupted_download_is_not_cached(lab, monkeypatch):
    path, whole = (
        templateflow.location("X", "a.nii.gz"),
        lab.image("a.nii.gz", lab.data).read_bytes(),
    )

    def interrupted(path):
        path.parent.mkdir(parents=True)
        path.write_bytes(whole[:999])
        raise KeyboardInterrupt

    monkeypatch.setattr(templateflow, "download", interrupted)
    with pytest.raises(KeyboardInterrupt):
        templateflow.fetch("X", "a.nii.gz")
    assert not templateflow.is_cached(path)

    path.write_bytes(whole[:-999])  # what a killed process leaves
    monkeypatch.setattr(
        templateflow, "download", lambda p: p.stat().st_size or p.write_bytes(whole)
    )
    assert templateflow.fetch("X", "a.nii.gz").read_bytes() == whole
