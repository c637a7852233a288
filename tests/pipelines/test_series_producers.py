"""Tables of series from XCP-D, giga_connectome, C-PAC and parcellated CIFTI."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from nibabel import cifti2

from bidsconn.cli.tools import main as tools
from bidsconn.dataset.timeseries import read_series
from bidsconn.errors import UsageError
from tests.dataset.trees import MNI, plan, the_problem, the_run, write
from tests.pipelines import studies
from tests.pipelines.studies import COUNT, NAMES, bold, chosen, signal, tsv

SCAN = "sub-01/func/sub-01_task-go"
EVENTS = "onset\tduration\ttrial_type\n{}\t4\tgo\n{}\t4\tgo\n"


def raw(root, *, image=True):
    write(root / "task-go_bold.json", {"RepetitionTime": 2})
    if image:
        bold(root / f"{SCAN}_bold.nii.gz")
    return write(root / f"{SCAN}_events.tsv", EVENTS.format(20, 46))


def xcpd(root, cut=0, lengths="outliers", deleted=0):
    root = root / "derivatives" / "xcp_d"
    stem = f"{SCAN}_space-{MNI}_seg-Gordon_stat-mean_timeseries"
    tsv(root / f"{stem}.tsv", signal()[cut + deleted :])
    write(root / f"{stem}.json", {"SamplingFrequency": "TR"})
    if lengths:
        tsv(root / f"{SCAN}_{lengths}.tsv", np.zeros(COUNT - cut, int), ["framewise_displacement"])
    return root


def onsets(root, **values):
    return [event.onset for event in read_series(the_run(root, **values)).series.events]


@pytest.mark.parametrize("lengths", ["outliers", "motion"])
@pytest.mark.parametrize("cut", [0, 5])
def test_xcpd_takes_the_raw_events_moved_by_the_cut_volumes(tmp_path, cut, lengths):
    events, root = raw(tmp_path), xcpd(tmp_path, cut, lengths)
    right = [20 - 2 * cut, 46 - 2 * cut]
    assert onsets(root) == onsets(tmp_path, derivatives=root) == right
    shutil.copy(events, root / f"{SCAN}_events.tsv")
    assert onsets(root) == right
    write(root / f"{SCAN}_events.tsv", EVENTS.format(*right))
    assert onsets(root) == right, "onsets that were moved by hand are not moved again"


def test_the_moved_events_are_written_and_read_back(tmp_path):
    raw(tmp_path / "raw")
    root, out = xcpd(tmp_path / "raw", 5), tmp_path / "raw/derivatives/bidsconn"
    assert studies.participant(root, out) == 0
    assert pd.read_csv(next(out.rglob("*events.tsv")), sep="\t").onset.tolist() == [10, 36]
    assert studies.sidecar(out)["CutVolumes"] == 5
    assert onsets(out) == [10, 36]


@pytest.mark.parametrize("record", ["quality", "log", "fmriprep"])
def test_the_cut_is_known_without_the_raw_scan(tmp_path, record):
    raw(tmp_path, image=False)
    root = xcpd(tmp_path, 3, "motion")
    run = the_run(root)
    assert run.events is None
    assert re.search(r"sub-01_task-go_events\.tsv may not fit.*--start-time", run.warnings[0])
    assert onsets(root, start_time=6) == [14, 40]
    if record == "quality":
        columns = ["num_dummy_volumes", "num_censored_volumes"]
        tsv(root / f"{SCAN}_space-{MNI}_desc-linc_qc.tsv", [[3, 0]], columns)
    elif record == "log":
        write(root / "sub-01/log/20250923-163831/xcp_d.toml", "[workflow]\ndummy_scans = 3\n")
    else:
        studies.confounds(root.parent / f"fmriprep/{SCAN}_desc-confounds_timeseries.tsv")
    assert onsets(root) == onsets(root, start_time=6) == [14, 40]
    assert onsets(root, start_time=1) == [13, 39]


@pytest.mark.parametrize("lengths", ["motion", None])
def test_xcpds_default_modes_censor_nothing(tmp_path, lengths):
    raw(tmp_path)
    read = read_series(the_run(xcpd(tmp_path, lengths=lengths)))
    assert not read.time_axis_broken and not read.warnings and len(read.series.events) == 2


def test_rows_that_xcpd_deleted_are_not_taken_for_a_cut(tmp_path):
    raw(tmp_path)
    root = xcpd(tmp_path, lengths=None, deleted=4)
    assert onsets(root) == []
    write(root / "sub-01/log/20250923-163831/xcp_d.toml", "[workflow]\nfd_thresh = 0.3\n")
    assert read_series(the_run(root)).time_axis_broken


def test_another_pipelines_table_takes_the_raw_events_only_if_it_is_whole(tmp_path):
    events, root = raw(tmp_path), tmp_path / "derivatives" / "other"
    tsv(root / f"{SCAN}_timeseries.tsv", signal())
    assert onsets(root) == [20, 46]
    tsv(root / f"{SCAN}_timeseries.tsv", signal()[4:])
    shutil.copy(events, root / f"{SCAN}_events.tsv")
    assert "has 36 volumes" in str(the_problem(root, usem={"inputs": ["go"]}))


def test_every_strategy_of_giga_connectome(tmp_path):
    raw(tmp_path, image=False)
    root = tmp_path / "derivatives" / "giga_connectome"
    prepared = f"fmriprep/{SCAN}_space-{MNI}_desc-preproc_bold.json"
    write(root.parent / prepared, {"SliceTimingCorrected": True, "StartTime": 0.5})
    names = ["Simple", "Simple+gsr", "Scrubbing.2", "Scrubbing.5", "Scrubbing.5+gsr", "Acompcor50"]
    for cut, name in enumerate(names):
        tail = f"desc-denoise{name}_timeseries"
        tsv(root / f"{SCAN}_seg-Schaefer2018100Parcels7Networks_{tail}.tsv", signal(), range(3))
        counts = {"NumberOfVolumesDiscardedByNonsteadyStatesDetector": cut}
        write(root / f"{SCAN}_{tail}.json", {"SamplingFrequency": 0.5, **counts})
    with pytest.raises(UsageError, match=r"denoiseScrubbing\.2, denoiseScrubbing\.5"):
        plan(root)
    for cut, name in enumerate(names):
        first, _ = onsets(root, bids_filter_file=chosen(tmp_path, desc=f"denoise{name}"))
        assert first == 19.5 - 2 * cut


def test_cpacs_tables_are_chosen_as_the_message_says(tmp_path):
    root = tmp_path / "output" / "pipeline_cpac-default-pipeline"
    scan = "sub-01/ses-1/func/sub-01_ses-1_task-rest_run-01"
    write(root / f"{scan}_desc-preproc_bold.json", {"RepetitionTime": 2})
    for seed, reg in enumerate(["default", "defaultNoGSR"]):
        rows = "".join(",".join(map(str, row)) + "\n" for row in signal(seed))
        name = f"atlas-AAL_space-MNI152NLin6ASym_reg-{reg}_desc-Mean{seed + 1}_timeseries.1D"
        write(root / f"{scan}_{name}", "#Mean_1  ,Mean_2  ,Mean_3  \n" + rows)
    with pytest.raises(UsageError) as error:
        plan(tmp_path)
    advised = json.loads(re.search(r"\{.*\}", str(error.value))[0])["bold"]
    series = read_series(the_run(tmp_path, bids_filter_file=chosen(tmp_path, **advised))).series
    assert series.regions == ("Mean_1", "Mean_2", "Mean_3") and series.tr == 2
    np.testing.assert_allclose(series.values, signal(1))
    bold(root / f"{scan}_space-MNI152NLin6ASym_reg-default_desc-preproc_bold.nii.gz")
    assert the_run(tmp_path).kind == "volume"
    tables = chosen(tmp_path, reg="default", suffix="timeseries")
    assert the_run(tmp_path, bids_filter_file=tables).atlas == "AAL"


def ptseries(path, step=0.8):
    mesh = cifti2.BrainModelAxis.from_mask(np.ones(6, bool), name="CortexLeft")
    parcels = cifti2.ParcelsAxis.from_brain_models(
        [(name, mesh[2 * i : 2 * i + 2]) for i, name in enumerate(NAMES)]
    )
    axes = cifti2.SeriesAxis(0, step, COUNT), parcels
    return studies.save(path, cifti2.Cifti2Image(signal(), axes))


@pytest.mark.parametrize(
    "name",
    [
        "space-fsLR_atlas-Glasser_den-91k_stat-mean_timeseries",
        "bold_atlas-Gordon2014FreeSurferSubcortical_desc-filtered_timeseries",
    ],
)
def test_parcellated_cifti_is_a_table(tmp_path, name):
    run = the_run(ptseries(tmp_path / f"{SCAN}_{name}.ptseries.nii").parents[2])
    series = read_series(run).series
    assert (series.regions, series.tr) == (tuple(NAMES), 0.8)
    np.testing.assert_array_equal(series.values, signal())
    assert any("motion mask" in warning for warning in run.warnings) == ("filtered" in name)
    ptseries(run.path, step=1)
    assert "--tr" in str(the_problem(tmp_path))


def test_xcpds_two_formats_of_a_table_are_one_run(tmp_path):
    ptseries(
        tmp_path / f"{SCAN}_space-fsLR_atlas-Glasser_den-91k_stat-mean_timeseries.ptseries.nii"
    )
    text = tsv(tmp_path / f"{SCAN}_space-fsLR_atlas-Glasser_stat-mean_timeseries.tsv", signal())
    assert the_run(tmp_path, tr=2).path == text


def test_parcellated_cifti_is_imported(tmp_path):
    for direction in ("LR", "RL"):
        ptseries(tmp_path / f"100307/rfMRI_REST1_{direction}_Atlas_MSMAll.ptseries.nii")
    pattern = f"{tmp_path}/{{subject}}/rfMRI_REST1_{{run}}_Atlas_MSMAll.ptseries.nii"
    assert tools(["import", pattern, str(tmp_path / "study"), "--tr", "0.8"]) == 0
    (unit,) = plan(tmp_path / "study").units
    assert [run.entities["dir"] for run in unit.runs] == ["LR", "RL"]
    np.testing.assert_array_equal(read_series(unit.runs[0]).series.values, signal())


def test_the_events_of_a_raw_dataset_inside_the_derivative_are_checked_too(tmp_path):
    raw(tmp_path / "sourcedata" / "raw")
    tsv(tmp_path / f"{SCAN}_timeseries.tsv", signal()[4:])
    assert "has 36 volumes" in the_run(tmp_path).warnings[0]
