import re
from pathlib import Path

import pytest

import bidsconn
from bidsconn.cli.flags import given_settings, make_parser
from bidsconn.errors import UsageError
from bidsconn.methods import options
from bidsconn.settings.values import plain


def settings(*words):
    return options.build(given_settings(make_parser().parse_args(["in", "out", "group", *words])))


def test_flags_override_the_file_which_overrides_the_preset(tmp_path):
    config = tmp_path / "study.toml"
    config.write_text("dummy_scans = 7\nseed = 3\n")
    assert settings("--preset", "lee2019").dummy_scans == 5
    layered = ["--preset", "lee2019", "--config", str(config)]
    assert settings(*layered).dummy_scans == 7
    assert settings("--dummy_scans", "2", *layered).dummy_scans == 2
    assert settings("--set", "seed=9", *layered).seed == 9


@pytest.mark.parametrize("text", ["[6, 18]", "6,18", "6; 18"])
def test_a_list_can_be_typed_in_several_ways(text):
    assert settings("--set", f"group.bins.Age={text}").group.bins == {"Age": (6, 18)}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "cdd.replicate=5"], "Did you mean 'cdd.replicates'"),
        (["--set", "group.seed=5"], "top-level setting"),
        (["--set", "group.alpha=2"], "below 1"),
        (["--set", "seed"], "section.key=value"),
        (["--min-coverage", "nan"], "must be a number"),
        (["--dummy-scans", "2.5"], "whole number"),
        (["--methods", "grnger"], "granger"),
        (["--preset", "lee2018"], "Did you mean 'lee2019'"),
        (["--factor", "sex"], "Did you mean '--factors'"),
    ],
)
def test_a_mistake_is_named(words, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        settings(*words)


@pytest.mark.parametrize("preset", options.PRESETS)
def test_settings_survive_a_sidecar(preset):
    made = options.make_settings(preset=preset)
    recorded = options.values_of(made, "select", "series", "fit", "group", "run")
    assert options.make_settings(plain(recorded)) == made


def test_every_option_is_read_somewhere():
    package = Path(bidsconn.__file__).parent
    source = "".join(p.read_text() for p in package.rglob("*.py") if p.parent.name != "settings")
    words = set(re.findall(r"\w+", source))
    assert [key for key in options.OPTIONS if key.rpartition(".")[2] not in words] == []
