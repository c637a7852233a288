import gzip
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from nilearn import maskers
from numpy.testing import assert_allclose, assert_array_equal

from bidsconn.dataset.runs import Run
from bidsconn.errors import DataError, Excluded
from bidsconn.formats import nifti
from bidsconn.preproc.volume import Volume
from bidsconn.signals import averaging, images


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """These small volumes are read in many blocks, as real ones are."""
    for module in (nifti, averaging):
        monkeypatch.setattr(module, "BLOCK", 101)


def test_real_run_equals_nilearn(lab, shared):
    atlas, bold = sorted((shared / "data" / "bold" / "ds000205").glob("*.nii.gz"))
    found = lab.extract(Run({"sub": "03", "space": "T1w"}, "volume", bold, 2.2), atlas)
    expected = maskers.NiftiLabelsMasker(atlas, standardize=None).fit_transform(bold)
    assert_allclose(found.series.values, expected, rtol=1e-6)


@pytest.mark.parametrize("fwhm", [None, 5.0])
def test_atlas_on_another_grid_equals_nilearn(lab, fwhm):
    run = lab.run(affine=nib.affines.from_matvec(np.diag([-1.9, 2.3, 2.1]), [9.7, -13.1, -12.4]))
    atlas = lab.image("atlas.nii", lab.labels + 1e-5 * (lab.labels > 0))
    whole = nib.Nifti1Image(lab.labels.astype(np.int16), lab.affine)
    masker = maskers.NiftiLabelsMasker(whole, smoothing_fwhm=fwhm, standardize=None)
    found = lab.extract(run, atlas, smoothing=fwhm or 0)
    assert found.series.regions == ("1", "2", "7")
    assert_allclose(found.series.values, masker.fit_transform(run.path), rtol=1e-6)


@pytest.mark.parametrize(
    "axes",
    [
        np.diag([3.0, 3, 3.3]),
        np.diag([1.0, 1, 1]),  # every other centre lies on a boundary
        [[0, 2, 0], [0, 0, 1.7], [-2.5, 0, 0]],
        [[2, 0.3, 0], [-0.3, 2, 0.2], [0.1, 0, 2]],
    ],
)
def test_nearest_on_a_grid_is_that_at_its_voxels(lab, axes):
    values = np.arange(1.0, 1 + 12 * 11 * 10).reshape(12, 11, 10)
    volume = Volume(values, nifti.Grid.of(values.shape, lab.affine))
    grid = nifti.Grid.of((9, 14, 13), nib.affines.from_matvec(np.array(axes), [-6, -15, -4]))
    expected = volume.at(grid.millimetres(), nearest=True)
    assert 0 < np.count_nonzero(expected) < grid.size
    assert_array_equal(volume.nearest_on(grid), expected)


def test_labels_that_are_stored_with_an_intercept(lab):
    atlas = nib.Nifti1Image((lab.labels - 2).astype(np.int16), lab.affine)
    atlas.header.set_slope_inter(1, 2)
    atlas.to_filename(path := lab.folder / "shifted.nii")
    found = lab.extract(lab.run(), path).series
    assert found.regions == ("1", "2", "7")
    assert_allclose(found.values[:, 1], lab.data[lab.labels == 2].mean(axis=0))


def test_maps_equal_nilearn_whatever_is_selected(lab):
    places = np.moveaxis(np.indices((12, 12, 12)), 0, -1)[..., None, :]
    maps = np.maximum(
        0, 1 - np.linalg.norm(places - [[3, 4, 5], [6, 5, 5], [8, 8, 6]], axis=-1) / 4
    )
    run, atlas = lab.run(), lab.image("maps.nii.gz", maps)
    expected = maskers.NiftiMapsMasker(atlas, standardize=None).fit_transform(run.path)
    assert_allclose(lab.extract(run, atlas).series.values, expected, rtol=1e-6)
    chosen = lab.extract(run, atlas, select=["3", "1"])
    assert_allclose(chosen.series.values, expected[:, [2, 0]], rtol=1e-6)


def test_overlapping_spheres_equal_nilearn_and_warn(lab):
    run = lab.run()
    table = lab.text("a.tsv", "name\tx\ty\tz\tradius\nA\t0\t0\t0\t5\nB\t2\t-2\t0\t5\n")
    masker = maskers.NiftiSpheresMasker(
        [(0, 0, 0), (2, -2, 0)], radius=5, allow_overlap=True, standardize=None
    )
    found = lab.extract(run, table)
    assert_allclose(found.series.values, masker.fit_transform(run.path), rtol=1e-6)
    assert any("overlap" in warning and "A and B" in warning for warning in found.warnings)


def test_cube_is_five_voxels_a_side_however_the_image_is_stored(lab):
    table = lab.text("a.csv", "name,x,y,z,side,radius\nA,-1,0,1,10,\npoint,0.7,0.7,0.7,,0\n")
    found = lab.extract(lab.run(), table)
    assert list(found.regions["voxels"]) == [125, 1]
    assert_allclose(found.series.values[:, 0], lab.data[3:8, 4:9, 4:9].mean(axis=(0, 1, 2)))
    assert_allclose(found.series.values[:, 1], lab.data[6, 6, 6])
    turned = nib.Nifti1Image(lab.data, lab.affine).as_reoriented([[1, -1], [2, 1], [0, -1]])
    again = lab.extract(lab.run(turned.get_fdata(), affine=turned.affine), table)
    assert_allclose(again.series.values, found.series.values)


def test_nan_and_constant_voxels_leave_the_mean_and_lower_the_coverage(lab):
    data = lab.data.copy()
    data[1, 2:6, 2:6, 17] = np.nan
    data[6:9, 2:6, 2:6] = 3
    data[2, 7:11, 7:11, 0] = 0
    found = lab.extract(lab.run(data))
    assert_allclose(found.regions["coverage"], [0.75, 0.25, 1])
    assert list(found.regions["missing"]) == ["", "coverage under 0.5", ""]
    assert found.series.valid.all()
    assert_allclose(found.series.values[:, 0], data[2:5, 2:6, 2:6].mean(axis=(0, 1, 2)))
    assert np.isnan(found.series.values[:, 1]).all()
    assert_allclose(found.series.values[:, 2], data[2:6, 7:11, 7:11].mean(axis=(0, 1, 2)))


def test_blank_volume_is_censored_and_a_censored_one_costs_no_voxel(lab):
    data = lab.data.copy()
    data[..., 9] = np.nan
    data[1:4, ..., 0] = np.inf
    found = lab.extract(lab.run(data), dummy_scans=1)
    assert_array_equal(np.flatnonzero(~found.series.valid), [0, 9])
    assert_allclose(found.regions["coverage"], 1)


def test_mask_and_field_of_view_count_against_coverage(lab):
    mask = np.ones((24, 24, 24))
    mask[:3] = 0
    fine = lab.image("mask.nii", mask, lab.affine @ np.diag([0.5, 0.5, 0.5, 1]))
    found = lab.extract(lab.run(lab.data[:8, :, :7], mask=fine))
    assert_allclose(found.regions["coverage"], [0.75, 0.5, 0])
    assert list(found.regions["missing"]) == ["", "", "outside the field of view"]
    assert found.series.values.shape == (40, 3)
    edge = lab.text("a.tsv", "name\tx\ty\tz\tradius\nA\t0\t0\t-13\t6\n")
    assert lab.extract(lab.run(), edge).regions["coverage"][0] == pytest.approx(0.5)


def test_run_that_no_region_reaches_is_excluded(lab):
    with pytest.raises(Excluded, match=r"no region has data \(outside the field of view"):
        lab.extract(lab.run(), "james2009", select=["DLPF9", "MPF10"])


def test_grey_matter_narrows_the_mean_but_not_the_coverage(lab):
    grey = np.zeros((12, 12, 12))
    grey[1], grey[2], grey[7] = 0.8, 0.4, 0.6
    found = lab.extract(lab.run(grey_matter=lab.image("gm.nii", grey)), grey_matter=True)
    assert_allclose(found.series.values[:, 0], lab.data[1, 2:6, 2:6].mean(axis=(0, 1)))
    assert list(found.regions["missing"]) == ["", "", "no grey matter"]
    assert_allclose(found.regions["coverage"], 1)


def test_nan_outside_the_grey_matter_still_lowers_the_coverage(lab):
    grey, data = np.ones((12, 12, 12)), lab.data.copy()
    grey[1], data[1, ..., 17] = 0, np.nan
    found = lab.extract(lab.run(data, grey_matter=lab.image("gm.nii", grey)), grey_matter=True)
    assert_allclose(found.regions["coverage"], [0.75, 1, 1])


def test_radius_is_proportional_to_brain_volume(lab):
    mask = lab.image("brain.nii", np.ones((10, 10, 10)), np.diag([10, 10, 10, 1.0]))
    rows = "name\tx\ty\tz\tradius\nA\t0\t0\t0\t{}\n"
    run, wide = lab.run(anatomy_mask=mask), lab.text("a.tsv", rows.format(6))
    scaled = lab.extract(run, wide, scale_radius=1250)
    expected = lab.extract(run, lab.text("b.tsv", rows.format(4.8)))
    assert_allclose(scaled.series.values, expected.series.values, rtol=1e-12)
    unknown = lab.extract(replace(run, anatomy_mask=None), wide, scale_radius=1250)
    assert unknown.regions["voxels"][0] > scaled.regions["voxels"][0]
    assert "--scale-radius was not applied" in unknown.warnings[0]


def test_weights_are_shared_between_runs_but_not_with_an_edited_atlas(lab):
    run = lab.run()
    before = lab.extract(run).series.values
    hits = images._on_grid.cache_info().hits
    lab.extract(run)
    assert images._on_grid.cache_info().hits == hits + 1
    lab.labels[1] = 0
    assert not np.allclose(lab.extract(run).series.values[:, 0], before[:, 0])


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
def test_scaled_big_endian_integers(lab, kind):
    image = kind(lab.data, lab.affine, kind.header_class(endianness=">"), dtype=np.int16)
    image.to_filename(path := lab.folder / "scaled.nii")
    found = lab.extract(replace(lab.run(), path=path)).series.values
    assert_allclose(found[:, 0], nib.load(path).get_fdata()[lab.labels == 1].mean(axis=0))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda packed: b"", "empty or truncated"),
        (lambda packed: packed[: len(packed) // 2], "truncated"),
        (lambda packed: gzip.decompress(packed)[:-8], "truncated"),
        (lambda packed: packed[:-8] + bytes(4) + packed[-4:], "damaged"),
        (lambda packed: b"text " * 200, "not an image"),
        (lambda p: (raw := gzip.decompress(p))[:42] + b"\x00\x70" * 3 + raw[48:], "the limit is"),
    ],
)
def test_damaged_image_is_named(lab, damage, message):
    run = lab.run()
    run.path.write_bytes(damage(run.path.read_bytes()))
    with pytest.raises(DataError, match=rf"bold\.nii\.gz.*{message}"):
        lab.extract(run)
