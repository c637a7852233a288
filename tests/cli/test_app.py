import json
import subprocess
import sys
from pathlib import Path

import boutiques
import pytest

from bidsconn.cli import flags
from bidsconn.cli.app import main
from bidsconn.cli.reference import reference
from tests.studies import digests, run, write_series

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_series(tmp_path_factory.mktemp("study"), 2)


@pytest.mark.parametrize(
    ("module", "words"),
    [("app", []), *(("tools", [name]) for name in ("demo", "import", "dcm-plan", "slurm"))],
)
def test_help_loads_no_heavy_import(module, words):
    script = (
        f"import sys\nfrom bidsconn.cli.{module} import main\n"
        f"try: main({[*words, '--help']})\nexcept SystemExit: pass\n"
        "sys.exit(sorted({'numpy', 'pandas', 'bids', 'numba', 'jinja2'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "usage" in done.stdout


def test_exit_codes(study, tmp_path):
    out = tmp_path / "out"
    assert main([]) == 64
    assert run(study, out, "everything") == 17
    assert run(tmp_path / "absent", out, "participant") == 66
    assert run(study, out, "participant", "--task-label", "other") == 18
    assert run(study, out, "participant", "--select", "Z") == 64
    assert run(study, out, "group") == 66
    assert not out.exists()


def test_the_input_is_never_written_into(study, tmp_path, capsys):
    before = digests(study)
    assert run(study, study, "participant") == 64
    assert run(study, study / "results", "participant") == 64
    assert "derivatives/bidsconn" in capsys.readouterr().err
    other = write_series(tmp_path / "other", 1)
    assert run(other, study, "participant") == 64
    assert run(study, tmp_path / "out", "participant") == 0
    assert digests(study) == before


def test_a_dry_run_prints_the_plan_and_writes_nothing(study, tmp_path, capsys):
    assert run(study, tmp_path / "out", "participant", "--dry-run") == 0
    assert "sub-02_task-rest_timeseries.tsv" in capsys.readouterr().out
    assert not (tmp_path / "out").exists()


def test_the_boutiques_descriptor_is_valid_and_makes_a_command_that_parses(tmp_path, capsys):
    assert main(["--bids-exec-spec"]) == 0
    descriptor = tmp_path / "bidsconn.json"
    descriptor.write_text(capsys.readouterr().out)
    boutiques.validate(str(descriptor))
    ids = {item["id"] for item in json.loads(descriptor.read_text())["inputs"]}
    assert {"InputDataset", "OutputLocation", "AnalysisLevel", "Help", "ToolVersion"} <= ids
    given = {"InputDataset": "in", "OutputLocation": "out", "AnalysisLevel": "group"}
    given |= {"Methods": ["cdd", "usem"], "HighPass": 0.01, "PerRun": True}
    words = boutiques.execute("simulate", str(descriptor), "-i", json.dumps(given)).stdout.split()
    parsed = flags.flag_settings(flags.make_parser().parse_args(words[1:]))
    assert parsed == {"methods": ("cdd", "usem"), "high_pass": 0.01, "per_run": True}


def test_the_options_page_is_current():
    assert (ROOT / "docs" / "options.md").read_text() == reference(), "Run make docs"
