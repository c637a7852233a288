import numpy as np
import pytest

from bidsconn.dataset.timeseries import read_series
from bidsconn.errors import DataError, UsageError
from tests.dataset.trees import plan, rebuild, runs_of, series, the_problem, the_run, write

XCPD = "sub-01_task-a_space-fsLR_atlas-X_stat-mean"


def with_text(root, text):
    write(series(root), text)
    return read_series(the_run(root))


def xcpd(root, rows, flags=None):
    path = series(root, XCPD, rows, sidecar={"SamplingFrequency": "TR"})
    denoised = "sub-01_task-a_space-fsLR_den-91k_desc-denoised_bold.json"
    write(path.with_name(denoised), {"RepetitionTime": 0.8})
    if flags:
        lines = ["framewise_displacement\texact_2", *(f"{flag}\t1" for flag in flags)]
        write(path.with_name("sub-01_task-a_outliers.tsv"), "\n".join(lines))
    return np.loadtxt(path, skiprows=1)


def test_censored_rows_missing_regions_and_gaps(tmp_path):
    read = with_text(tmp_path, "A\tB\tC\n1\t2\tn/a\nn/a\tn/a\tn/a\n3\tn/a\tn/a\n5\t6\tn/a\n")
    assert read.series.valid.tolist() == [True, False, False, True]
    assert read.series.present.tolist() == [True, True, False]
    assert "1 volumes are censored because they lack a value in B." in read.warnings[0]
    assert not read.time_axis_broken


def test_a_time_column_is_no_region(tmp_path):
    assert with_text(tmp_path, "Time (s)\tA\n0\t1.5\n2\t0.5\n4\t1\n").series.regions == ("A",)


def test_a_time_column_is_no_region_wherever_it_stands(tmp_path):
    text = "A\tvolume\tT\ttime\n1.5\t1\t0.2\t0\n0.5\t2\t0.9\t2\n1\t3\t0.1\t4\n"
    series = with_text(tmp_path, text).series
    assert series.regions == ("A", "T")
    assert series.values[1].tolist() == [0.5, 0.9]


def test_a_time_column_is_no_region_across_a_censored_row(tmp_path):
    series = with_text(tmp_path, "time\tA\n0\t1.5\nn/a\tn/a\n4\t0.5\n6\t1\n").series
    assert series.regions == ("A",)
    assert series.valid.tolist() == [True, False, True, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A\tA\n1\t2\n", "several regions named 'A'"),
        ("A\tn/a\tB\n1\t2\t3\n", "region named 'n/a'"),
        ("0.5\t1.5\n2.5\t3.5\n", "where the header should be"),
        ("time\tA\n0\t1\n2\t1\n6\t2\n", "volumes are missing"),
        ("A\tB\n1\t2\n1\tinf\n", "'B' is infinite at volume 2"),
        ("region\t1\t2\nPCC\t0.5\t1\nIPL\t2\t3\n", "--regions-in-rows"),
        ("\t".join(f"r{i}" for i in range(5001)) + "\n1" + "\t1" * 5000, "the limit is 5,000"),
        ("A\tB\n" + "1\t2\n" * 100_001, "the limit is 100,000"),
    ],
    ids=range(8),
)
def test_unusable_tables(tmp_path, text, message):
    write(series(tmp_path), text)
    with pytest.raises(DataError, match=message):
        for problem in plan(tmp_path).problems:
            raise problem.error
        read_series(the_run(tmp_path))


@pytest.mark.parametrize("rows", [3, 5], ids=["deleted", "interpolated"])
def test_outliers_restore_the_time_axis(tmp_path, rows):
    values = xcpd(tmp_path, rows, [0, 1, 0, 1, 0])
    read = read_series(the_run(tmp_path))
    assert read.series.valid.tolist() == [True, False, True, False, True]
    np.testing.assert_array_equal(read.series.values[::2], values if rows == 3 else values[::2])
    assert read.series.tr == 0.8 and not read.time_axis_broken


def test_outliers_that_are_absent_or_do_not_fit(tmp_path):
    xcpd(tmp_path, 4)
    assert not read_series(the_run(tmp_path)).time_axis_broken
    motion = "framewise_displacement\n" + "0.1\n" * 5
    write(tmp_path / "sub-01/func/sub-01_task-a_motion.tsv", motion)
    assert "its outliers file is missing" in str(the_problem(tmp_path))
    xcpd(tmp_path, 4, [0, 1, 0, 1, 0])
    assert "lists 5 volumes of which 3 are kept" in str(the_problem(tmp_path))


@pytest.mark.parametrize("scrubbed", [0, 2])
def test_volumes_that_giga_connectome_discarded(tmp_path, scrubbed):
    sidecar = {
        "SamplingFrequency": 0.5,
        "NumberOfVolumesDiscardedByNonsteadyStatesDetector": 3,
        "NumberOfVolumesDiscardedByMotionScrubbing": scrubbed,
    }
    path = series(tmp_path, sidecar=sidecar)
    write(path.with_name("sub-01_task-a_events.tsv"), "onset\tduration\n10\t1\n")
    read = read_series(the_run(tmp_path))
    assert read.time_axis_broken == bool(scrubbed)
    assert [event.onset for event in read.series.events] == ([] if scrubbed else [4])


def test_real_giga_connectome(shared):
    found = plan(shared / "data" / "giga_connectome")
    assert [len(unit.runs) for unit in found.units] == [2, 3, 2, 3]
    run = runs_of(found)[0]
    assert (run.tr, run.atlas) == (2, "Schaefer20187Networks100Parcels")
    np.testing.assert_array_equal(read_series(run).series.values, np.loadtxt(run.path, skiprows=1))


def test_names_that_xcpd_writes(shared, tmp_path):
    listed = shared / "data" / "xcpd_names" / "test_ds001419_cifti_outputs.txt"
    rebuild(tmp_path, listed.read_text().split())
    for path in tmp_path.rglob("*_outliers.tsv"):
        write(path, "framewise_displacement\n" + "0\n" * 6)
    for path in tmp_path.rglob("*desc-denoised_bold.json"):
        write(path, {"RepetitionTime": 3})
    with pytest.raises(UsageError, match="several atlases: 4S156Parcels, 4S256Parcels"):
        plan(tmp_path)
    runs = runs_of(plan(tmp_path, regions="4s256parcels"))
    assert [(run.entities["run"], run.atlas, run.tr) for run in runs] == [
        ("01", "4S256Parcels", 3),
        ("02", "4S256Parcels", 3),
    ]
    assert runs[1].outliers.name == "sub-01_task-imagery_run-02_outliers.tsv"
    assert runs[1].confounds.name == "sub-01_task-imagery_run-02_motion.tsv"


def test_two_denoisings_are_not_two_runs(tmp_path):
    for strategy in ("Simple", "Scrubbing"):
        series(tmp_path, f"sub-01_task-a_seg-S_desc-denoise{strategy}")
    with pytest.raises(UsageError, match="denoiseScrubbing, denoiseSimple"):
        plan(tmp_path)
    chosen = write(tmp_path / "f.json", {"bold": {"desc": "denoiseSimple"}})
    run = the_run(tmp_path, bids_filter_file=chosen, regions="Other")
    assert "Simple" in run.path.name and "is not the atlas" in run.warnings[0]


def test_runs_with_other_columns(tmp_path):
    series(tmp_path, "sub-01_task-a_run-1")
    series(tmp_path, "sub-01_task-a_run-2", names=("B", "A"))
    assert "differ in their order" in str(the_problem(tmp_path))
    assert len(plan(tmp_path, per_run=True).units) == 2
