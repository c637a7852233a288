import importlib.util
import pickle
import runpy
import shutil
import sys
import types
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nibabel import cifti2
from numpy.testing import assert_allclose

from bidsconn.dataset.runs import Run
from bidsconn.errors import DataError, MissingInputError, UsageError
from bidsconn.formats.nifti import open_image
from bidsconn.methods.options import make_settings
from bidsconn.preproc import templateflow
from bidsconn.preproc.templateflow import download
from bidsconn.signals import pipeline
from bidsconn.signals.catalogue import ATLASES

HEADER = "name\tx\ty\tz\tradius\n"


@pytest.mark.parametrize(
    ("name", "count"),
    {
        "lee2019": 14,
        "beltz2015": 4,
        "james2009": 7,
        "Power_2011": 264,
        "dosenbach2010": 160,
        "seitzman2018": 300,
    }.items(),
)
def test_named_sets(lab, name, count):
    regions = lab.regions(name)
    assert len(set(regions.names)) == len(set(regions.geometry.centres)) == count
    assert regions.label.isalnum()
    assert pickle.loads(pickle.dumps(regions)) == regions


def test_select_keeps_the_order_asked_for(lab):
    assert lab.regions("lee2019", select=["R_V2", "*_m1", "L_M1"]).names == ("R_V2", "L_M1", "R_M1")
    with pytest.raises(UsageError, match="Did you mean 'L_FEF'"):
        lab.regions("lee2019", select=["L_FEFF"])


def test_unknown_regions(lab):
    with pytest.raises(UsageError, match="Did you mean 'lee2019'"):
        lab.regions("lee2018")
    with pytest.raises(MissingInputError, match="no such file"):
        lab.regions("absent.tsv")


def test_digest_follows_the_definition_not_the_place(lab):
    first = lab.regions(lab.image("one.nii.gz", lab.labels)).digest
    assert lab.regions(lab.image("two.nii", lab.labels)).digest == first
    assert lab.regions(lab.folder / "two.nii", select=["1"]).digest != first
    assert lab.regions(lab.image("two.nii", np.roll(lab.labels, 1, 0))).digest != first
    tables = [HEADER + "A\t1\t2\t3\t5", "Name;X;Y;Z;Radius\nA;1,0;2;3;5", HEADER + "A\t1\t2\t3\t6"]
    clean, untidy, wider = (lab.regions(lab.text("a.tsv", text)).digest for text in tables)
    assert clean == untidy != wider


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER, "lists no regions"),
        (HEADER + "A\t1\t2\t3\t5\nA\t4\t5\t6\t5", "several regions named 'A'"),
        (HEADER + "A\t1\t2\t3\t5\nB\t4\tn/a\t6\t5", "line 3: x, y and z"),
        (HEADER + "A\t1\t2\t3\t-5", "line 2: a radius"),
        (HEADER + "n/a\t1\t2\t3\t5", "no name"),
        ("name\tx\ty\nA\t1\t2", "no column 'z'"),
        ("name\tx\ty\tz\tradius\tside\nA\t1\t2\t3\t4\t5", "not both"),
        (HEADER + "".join(f"r{i}\t1\t2\t3\t5\n" for i in range(5001)), "the limit is 5,000"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_tables(lab, content, message):
    with pytest.raises(DataError, match=message):
        lab.regions(lab.text("a.tsv", content))


def test_interpolated_labels_are_refused(lab):
    with pytest.raises(DataError, match="not whole numbers"):
        lab.regions(lab.image("a.nii", lab.labels * 0.7))


def test_names_from_the_table_beside_an_atlas(lab):
    atlas = lab.image("tpl-MNI152NLin2009cAsym_atlas-Mine_res-2_dseg.nii.gz", lab.labels)
    lab.text("atlas-Mine_dseg.tsv", "index\tname\n7\tB\n0\tBackground\n1\tA\n2\tB\n9\tAbsent\n")
    found = lab.extract(lab.run(), atlas)
    assert lab.regions(atlas).label == "Mine"
    assert found.series.regions == ("A", "B_2", "B_7", "Absent")
    assert list(found.series.present) == [True, True, True, False]
    assert_allclose(found.regions.loc[0, ["x", "y", "z"]].astype(float), [-7, -5, -5])


def test_table_that_counts_from_zero(lab):
    lab.text("a.tsv", "index\tname\n0\tA\n1\tB\n2\tC\n")
    assert lab.regions(lab.image("a.nii", np.minimum(lab.labels, 3))).names == ("A", "B", "C")


@pytest.mark.parametrize(
    ("regions", "space"),
    [
        ("lee2019", "T1w"),
        ("lee2019", "MNIPediatricAsym"),
        ("a.tsv", "T1w"),
        ("space-MNI152NLin6Asym_a.tsv", "MNI152NLin2009cAsym"),
    ],
)
def test_different_spaces_are_refused(lab, regions, space):
    given = lab.text(regions, HEADER + "A\t0\t0\t0\t5") if "." in regions else regions
    with pytest.raises(UsageError, match=space):
        lab.extract(lab.run(space=space), given)


def test_regions_that_state_the_subjects_space_are_taken(lab):
    table = lab.text("space-T1w_a.tsv", HEADER + "A\t0\t0\t0\t5")
    assert lab.extract(lab.run(space="T1w"), table).series.present.all()


def cache_atlas(lab, space, labels):
    atlas = ATLASES["Schaefer100"]
    image, table = (templateflow.location(space, name) for name in (atlas.image, atlas.table))
    image.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(lab.image("cached.nii.gz", labels), image)
    table.write_text("index\tname\n1\tVis\n2\tDefault_1\n7\tDefault_2\n")
    return image


def test_templateflow_atlas_is_taken_in_the_runs_space(lab, downloads):
    cache_atlas(lab, "MNI152NLin2009cAsym", lab.labels)
    cache_atlas(lab, "MNI152NLin6Asym", moved := np.roll(lab.labels, 1, 0))
    run = lab.run(space="MNI152NLin6Asym")
    found = lab.extract(run, "Schaefer2018_100Parcels7Networks", select=["Default*"]).series
    assert found.regions == ("Default_1", "Default_2")
    assert_allclose(found.values[:, 0], lab.data[moved == 2].mean(axis=0))
    assert not downloads


def test_atlas_that_is_listed_but_empty_cannot_be_had_offline(lab, downloads):
    cache_atlas(lab, "MNI152NLin2009cAsym", lab.labels).write_bytes(b"")
    for _ in range(2):
        with pytest.raises(MissingInputError, match=r"100Parcels7Networks.*TEMPLATEFLOW_HOME"):
            lab.regions("schaefer100")
    assert len(downloads) == 1


def test_templateflow_lists_every_file_that_the_image_fetches(monkeypatch):
    package = Path(importlib.util.find_spec("templateflow").origin).parent
    with zipfile.ZipFile(package / "conf" / "templateflow-skel.zip") as skeleton:
        listed = {Path(name).name for name in skeleton.namelist()}
    wanted = set()
    monkeypatch.setattr(templateflow, "fetch", lambda s, name: wanted.add(f"tpl-{s}_{name}"))
    runpy.run_path(Path(__file__).parents[2] / "container/fetch_templates.py", run_name="__main__")
    assert len(wanted) > 2 * len(ATLASES)
    assert wanted - listed == set()


def test_download_asks_for_the_files_entities(monkeypatch):
    asked = {}
    api = types.SimpleNamespace(get=lambda space, **entities: asked.update(entities, tpl=space))
    monkeypatch.setitem(sys.modules, "templateflow", types.SimpleNamespace(api=api))
    download(templateflow.location("MNI152NLin6Asym", ATLASES["HOSPA"].image))
    assert {key: value for key, value in asked.items() if value} == {
        "tpl": "MNI152NLin6Asym",
        "resolution": 2,
        "atlas": "HOSPA",
        "desc": "th25",
        "suffix": "dseg",
        "extension": ".nii.gz",
    }


def write_cifti(lab, mesh=10):
    """An atlas with the hemispheres in the other order, and vertices that the series lacks."""

    def surface(side, vertices, count):
        return cifti2.BrainModelAxis.from_surface(np.array(vertices), count, f"Cortex{side}")

    values = np.random.default_rng(0).normal(size=(20, 7))
    models = surface("Left", [0, 2, 3, 5], 10) + surface("Right", [1, 2, 4], 10)
    series, atlas = lab.folder / "bold.dtseries.nii", lab.folder / "a.dlabel.nii"
    nib.Cifti2Image(values, (cifti2.SeriesAxis(0, 2, 20), models)).to_filename(series)
    names = {key: (name, (0, 0, 0, 1)) for key, name in enumerate(["???", "A", "B"])}
    models = surface("Right", [1, 2, 4], mesh) + surface("Left", range(6), mesh)
    labels = np.array([[2, 0, 2, 1, 1, 1, 0, 1, 0]], np.float32)
    nib.Cifti2Image(labels, (cifti2.LabelAxis(["map"], names), models)).to_filename(atlas)
    return Run({"sub": "01", "space": "fsLR"}, "cifti", series, 2.0), atlas, values


def test_cifti_is_matched_by_structure_and_vertex(lab):
    run, atlas, values = write_cifti(lab)
    found = lab.extract(run, atlas)
    assert found.series.regions == ("A", "B")
    assert_allclose(found.series.values.T, [values[:, :2].mean(1), values[:, [4, 6]].mean(1)])
    assert_allclose(found.regions["coverage"], [0.5, 1])
    in_blocks = open_image(run.path).maps(np.array([1, 5]), most=6)
    assert_allclose(list(in_blocks), values[:, [1, 5]])


def test_cifti_and_volumes_and_meshes_do_not_mix(lab):
    run, atlas, _ = write_cifti(lab, mesh=12)
    with pytest.raises(DataError, match="mesh of 12 vertices"):
        lab.extract(run, atlas)
    with pytest.raises(UsageError, match="needs a dlabel atlas"):
        lab.extract(run, "lee2019")
    with pytest.raises(UsageError, match="are a CIFTI atlas"):
        lab.extract(lab.run(), atlas)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "count"), [("Schaefer", 100), ("Gordon", 352)])
def test_real_cifti(lab, shared, name, count):
    (atlas,) = (shared / "data" / "atlases").glob(f"{name}*.dlabel.nii")
    (path,) = (shared / "data" / "cifti").glob("*.nii")
    found = lab.extract(Run({"sub": "01", "space": "fsLR"}, "cifti", path, 2.0), atlas)
    assert found.series.values.shape == (16, count)
    assert found.series.present.mean() > 0.95

    image, labelled = nib.load(path), open_image(atlas)
    (labels,) = labelled.maps(np.arange(labelled.shape[5]))
    own, theirs = labelled.axis(1), image.header.get_axis(1)
    last = int(labels[own.surface_mask].max())
    inside = (theirs.name == own.name[labels == last][0]) & np.isin(
        theirs.vertex, own.vertex[labels == last]
    )
    values = image.get_fdata()[:, inside]
    column = found.series.regions.index(labelled.axis(0).label[0][last][0])
    assert_allclose(found.series.values[:, column], values[:, values.std(0) > 0].mean(axis=1))


def test_zhang2016_takes_aal_from_nilearns_folder_or_asks_for_regions(lab, monkeypatch):
    monkeypatch.setattr("nilearn.datasets.get_data_dirs", lambda: [str(lab.folder)])
    settings = make_settings(preset="zhang2016")
    with pytest.raises(MissingInputError, match="Give an atlas with --regions"):
        pipeline.load_regions(settings, "volume")

    (lab.folder / "aal_SPM12/aal/atlas").mkdir(parents=True)
    labels = (2001.0 + np.arange(12**3) % 116).reshape(12, 12, 12)
    labels[0] = 0
    lab.image("aal_SPM12/aal/atlas/AAL.nii", labels)
    rows = (f"<label><index>{2001 + i}</index><name>R{i}</name></label>" for i in range(116))
    lab.text("aal_SPM12/aal/atlas/AAL.xml", f"<atlas>{''.join(rows)}</atlas>")
    assert pipeline.load_regions(settings, "volume").names == tuple(f"R{i}" for i in range(90))
    series = lab.extract(lab.run(), "aal", select=["R115", "R3"]).series
    means = [lab.data[labels == 2001 + i].mean(axis=0) for i in (115, 3)]
    assert_allclose(series.values.T, means, rtol=1e-12)
