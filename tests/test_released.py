"""Every name, argument, flag and setting of a release still exists.

A file in ``data/released`` lists what one release offered; never edit one. A ``*`` marks an
argument that was given by keyword only.
"""

import contextlib
import dataclasses
import importlib
import inspect
import json
import re
import typing
from pathlib import Path

import pytest

from bidsconn.cli import app, flags, tools
from bidsconn.methods.dcm.plan.settings import PLAN_OPTIONS
from bidsconn.methods.options import OPTIONS, PRESETS


@pytest.fixture(
    params=sorted(Path(__file__).parent.glob("data/released/*.json")), ids=lambda p: p.stem
)
def release(request):
    return json.loads(request.param.read_text())


def public(name):
    module, _, last = name.rpartition(".")
    home = importlib.import_module(module)
    assert last in home.__all__
    return getattr(home, last)


def test_calls_that_worked_still_bind(release):
    for name, listed in release["arguments"].items():
        item, words = public(name), listed.split()
        if words:
            parameters = inspect.signature(item).parameters
            by_place = [word for word in words if not word.startswith("*")]
            assert list(parameters)[: len(by_place)] == by_place, name
            inspect.signature(item).bind(*by_place, **{w[1:]: 0 for w in words[len(by_place) :]})


def test_results_keep_their_attributes(release):
    for name, listed in release["results"].items():
        kind = typing.get_type_hints(public(name))["return"]
        assert set(listed.split()) <= {*dir(kind), *(f.name for f in dataclasses.fields(kind))}, (
            name
        )


def test_every_flag_is_still_offered(release, capsys):
    for command, listed in release["flags"].items():
        with contextlib.suppress(SystemExit):
            app.main(["--help"]) if command == "bidsconn" else tools.main([command, "--help"])
        offered = {*re.findall(r"--?[a-z][\w-]*", capsys.readouterr().out), "--skip-bids-validator"}
        assert {flag.replace("_", "-") for flag in listed.split()} <= offered, command


def test_every_setting_and_preset_keeps_its_choices(release):
    for listed, options in (
        (release["settings"], OPTIONS),
        (release["plan_settings"], PLAN_OPTIONS),
    ):
        for key, words in listed.items():
            assert set(words.split()) <= set(flags.choices(options[key])), key
    assert set(release["presets"]) <= set(PRESETS)
