"""Simulate the demonstration study and take it through both levels."""

import functools
import logging
from pathlib import Path

from bidsconn.errors import UsageError
from bidsconn.settings.load import Layer
from bidsconn.simulate.demo import PLANTED_EDGE, SHARED_EDGES, demo_cohort
from bidsconn.simulate.study import Protocol, study_regions, write_person, write_study
from bidsconn.workflow.executor import open_executor
from bidsconn.workflow.group.level import run_group
from bidsconn.workflow.participant import run_participant

logger = logging.getLogger(__name__)

STUDY, OUTPUT = "study", "output"
_MARK = ".bidsconn-demo"
_PROTOCOL = Protocol(volumes=300)  # in 168 volumes, 24 people often leave one arrow open


def simulate_demo(study: Path, *, seed: int, nprocs: int | None) -> None:
    """Write the study's files, unless the folder holds something else."""
    if study.exists() and any(study.iterdir()) and not (study / _MARK).exists():
        raise UsageError(f"{study} holds files that the demo did not make. Choose another folder.")
    study.mkdir(parents=True, exist_ok=True)
    (study / _MARK).touch()
    participants, people = demo_cohort(seed)
    source, target = study_regions()["name"].iloc[list(PLANTED_EDGE)]
    logger.info("Simulating %d subjects. Only patients have %s -> %s.", len(people), source, target)
    write_study(study, participants, _PROTOCOL)
    with open_executor(nprocs) as mapper:
        list(mapper(functools.partial(write_person, study, _PROTOCOL), people))


def run_demo(folder: Path, given: Layer) -> int:
    """Make ``folder/study``, analyse it into ``folder/output``, and return the exit code."""
    study, output = folder / STUDY, folder / OUTPUT
    simulate_demo(study, seed=given.get("seed", 0), nprocs=given.get("nprocs"))
    design = {"factors": ("group",), "covariates": ("age",)}
    regions = study_regions()["name"]
    truth = [(regions[source], regions[target]) for source, target in (*SHARED_EDGES, PLANTED_EDGE)]
    return run_participant(study, output, given) or run_group(
        study, output, design | given, truth=truth
    )
