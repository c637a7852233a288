import numpy as np
import pandas as pd
import pytest

from bidsconn.cli.tools import main
from bidsconn.dataset.participants import read_participants
from bidsconn.dataset.timeseries import read_series
from bidsconn.formats.labels import read_names
from bidsconn.timeseries import Event
from tests.dataset.trees import plan, runs_of, the_run, write

VALUES = np.random.default_rng(0).normal(size=(8, 3))


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(pattern, *flags):
    return main(["import", str(pattern), "out", "--tr", "2", *map(str, flags)])


def imported(root):
    return [read_series(run).series for run in runs_of(plan(root / "out"))]


def test_every_format_keeps_every_digit(tmp_path):
    np.save("a.npy", VALUES)
    np.savetxt("b.txt", VALUES)
    np.savetxt("c.csv", VALUES, delimiter=",")
    assert run("{subject}.*") == 0
    found = imported(tmp_path)
    assert len(found) == 3
    assert all((s.values == VALUES).all() and s.regions == ("1", "2", "3") for s in found)


def test_placeholders_names_events_and_participants(tmp_path):
    np.savetxt(write(tmp_path / "P_01" / "ses-pre" / "go_run2.csv", ""), VALUES.T, delimiter=",")
    write(tmp_path / "go.events", "Onset;Duration;Trial type\n1,5;2;=stop\n")
    write(tmp_path / "names.txt", "=PCC\nleft IPL\nnan\n")
    write(tmp_path / "people.csv", "Code,Drug,Age\nP_01,None,\n")
    flags = ["--regions-in-rows", "--region-names", "names.txt", "--events", "{task}.events"]
    flags += ["--participants", "people.csv", "--id-column", "code", "--atlas", "my-3"]
    assert run("{subject}/{session}/{task}_{run}.csv", *flags) == 0
    found = the_run(tmp_path / "out")
    assert found.path.name == "sub-P01_ses-pre_task-go_run-2_atlas-my3_timeseries.tsv"
    assert found.path.read_text().startswith("'=PCC")
    series = read_series(found).series
    assert (series.values == VALUES).all() and series.tr == 2
    assert series.regions == ("=PCC", "left IPL", "nan")
    assert series.events == (Event("=stop", 1.5, 2),)
    assert read_participants(tmp_path / "out").loc["P01", "Drug"] == "None"


@pytest.mark.parametrize(
    "text",
    [
        "PCC\nIPL\n",
        "PCC, IPL\n",
        "index\tname\n1\tPCC\n2\tIPL\n",
        "Region\nPCC\nIPL\n",
        "1,PCC\n2,IPL\n",
        "1 PCC 2001\n2 IPL 2002\n",
    ],
)
def test_lists_of_names(tmp_path, text):
    assert read_names(write(tmp_path / "names.txt", text)) == ("PCC", "IPL")


def test_headers_in_another_letter_case_name_the_same_regions(tmp_path):
    for name, header in zip("abc", (["pcc", "V1", "x"], *[["PCC", "V1", "x"]] * 2), strict=True):
        pd.DataFrame(VALUES, columns=header).to_csv(f"{name}.csv")
    assert run("{subject}.csv") == 0
    assert {series.regions for series in imported(tmp_path)} == {("PCC", "V1", "x")}


def test_bad_files_never_stop_the_rest(tmp_path, caplog):
    for name in ("good1", "good2", "good3", "twin_1", "twin1"):
        np.save(f"{name}.npy", VALUES)
    np.save("narrow.npy", VALUES[:, :2])
    np.save("pickled.npy", np.array([{}]))
    write(tmp_path / "empty.npy", "")
    assert run("{subject}.npy") == 65
    assert len(imported(tmp_path)) == 3
    for cause in ("the same run", "has 2 regions", "pickled.npy is not", "is empty"):
        assert cause in caplog.text


def test_nothing_is_overwritten_silently(tmp_path):
    np.save("a.npy", VALUES)
    assert run("{subject}.npy") == run("{subject}.npy") == 0
    np.save("a.npy", -VALUES)
    assert run("{subject}.npy") == 73
    assert (imported(tmp_path)[0].values == VALUES).all()
    assert run("{subject}.npy", "--overwrite") == 0
    assert (imported(tmp_path)[0].values == -VALUES).all()


def test_tables_that_lie_the_other_way_are_refused(tmp_path, caplog):
    for volumes in (6, 7, 8):
        np.save(f"s{volumes}.npy", VALUES[:volumes].T)
    assert run("{subject}.npy") == 64
    assert "add --regions-in-rows" in caplog.text and not (tmp_path / "out").exists()


def test_misuse(tmp_path):
    np.save("a.npy", VALUES)
    assert run("a.npy") == 64
    assert run("{subject}.csv") == 66
    assert run("{subject}.npy", "--tr", "2000") == 64
    write(tmp_path / "out" / "dataset_description.json", {"Name": "a raw dataset"})
    assert run("{subject}.npy") == 64


def test_real_tables(shared, tmp_path):
    cni = shared / "data" / "cni_adhd"
    people = cni / "SupportingInfo" / "phenotypic_training.csv"
    for name in ("sub-044", "sub-046", "sub-303"):
        (tmp_path / name).symlink_to(cni / "Training" / name)
    pattern = "{subject}/timeseries_aal.csv"
    assert run(pattern, "--regions-in-rows", "--participants", people) == 0
    expected = np.loadtxt(cni / "Training" / "sub-044" / "timeseries_aal.csv", delimiter=",")
    assert (imported(tmp_path)[0].values == expected.T).all()
    assert read_participants(tmp_path / "out").loc["044", "DX"] == "ADHD"
