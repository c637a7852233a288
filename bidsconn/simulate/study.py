"""Whole studies, laid out as fMRIPrep writes them, with known networks in the images."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip
from nibabel.affines import from_matvec

from bidsconn._files import atomic, write_atomic
from bidsconn.models.hrf import task_regressors
from bidsconn.simulate.confounds import MOTION, TISSUES, confounds
from bidsconn.simulate.network import network_bold
from bidsconn.timeseries import Array, Event, TimeSeries

SPACE = "MNI152NLin2009cAsym"

_CORNER, _EXTENT = np.array([-96.0, -132.0, -78.0]), np.array([192.0, 228.0, 192.0])
_BRAIN_CENTRE, _BRAIN_RADII = np.array([0.0, -16.0, 8.0]), np.array([84.0, 104.0, 88.0])
_PATCH = 9.0
_BASELINE, _SIGNAL, _VOXEL_NOISE = 1000, 10.0, 8


@dataclass(frozen=True)
class Protocol:
    """How everyone is scanned; ``voxel`` is the voxel's side in mm.

    ``nuisance`` scales the confounds in the signal. At 1 they have twice its variance.
    """

    task: str = "movie"
    volumes: int = 168
    tr: float = 2.0
    voxel: float = 5.0
    nuisance: float = 1.0


@dataclass(frozen=True, eq=False)
class Person:
    """One subject's truth.

    Attributes
    ----------
    weights : (regions, regions) array
        The network over :func:`study_regions`, indexed ``[source, target]``.
    restlessness
        About the mean framewise displacement, in mm.
    cut_below
        The field of view ends at this z, in mm.
    noise, delay
        As in :func:`~bidsconn.simulate.network.network_bold`.
    """

    label: str
    weights: Array
    seed: int
    restlessness: float = 0.1
    cut_below: float = -np.inf
    noise: Array | float = 0.3
    delay: Array | float = 0.0


def study_regions() -> pd.DataFrame:
    """The default regions, where the networks are planted: ``name x y z``."""
    table = resources.files("bidsconn") / "resources" / "regions" / "lee2019.tsv"
    with table.open() as file:
        return pd.read_csv(file, sep="\t", comment="#")[["name", *"xyz"]]


def write_study(folder: Path, participants: pd.DataFrame, protocol: Protocol) -> None:
    """Write the top-level files; :func:`write_person` adds the subjects."""
    description = {
        "Name": "A simulated study",
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "bidsconn.simulate", "Description": "In fMRIPrep's layout"}],
    }
    write_json(folder / "dataset_description.json", description)
    write_table(folder / "participants.tsv", participants)
    sidecar = {"RepetitionTime": protocol.tr, "TaskName": protocol.task}
    write_json(folder / f"task-{protocol.task}_bold.json", sidecar)


def write_person(folder: Path, protocol: Protocol, person: Person) -> Array:
    """Write one subject's run. Returns the (volumes, regions) series that were planted."""
    rng = np.random.default_rng([person.seed, 1])
    volumes, tr = protocol.volumes, protocol.tr
    table, sidecar = confounds(volumes, tr, person.restlessness, rng)
    events = [
        Event("scene", float(onset), 10.0) for onset in np.arange(20, volumes * tr - 20, 50.0)
    ]
    series = network_bold(
        person.weights,
        volumes=volumes,
        tr=tr,
        noise=person.noise,
        seed=person.seed,
        delay=person.delay,
    )
    if events:
        timing = TimeSeries.from_array(series, tr=tr, events=events)
        series[:, 0] += 0.5 * task_regressors(timing, ["scene"])[:, 0]

    sources = table[[*MOTION, *TISSUES[:2], *table.filter(like="cosine")]]
    loadings = protocol.nuisance * rng.normal(0.3, 0.3, (sources.shape[1], series.shape[1]))
    nuisance = ((sources - sources.mean()) / sources.std()).to_numpy() @ loadings
    start = folder / f"sub-{person.label}" / "func" / f"sub-{person.label}_task-{protocol.task}"
    _write_images(f"{start}_space-{SPACE}", series + nuisance, protocol, person, rng)
    write_table(Path(f"{start}_desc-confounds_timeseries.tsv"), table)
    write_json(Path(f"{start}_desc-confounds_timeseries.json"), sidecar)
    rows = pd.DataFrame(events, columns=list(Event._fields))
    write_table(Path(f"{start}_events.tsv"), rows[["onset", "duration", "trial_type"]])
    return series


def _write_images(
    start: str, series: Array, protocol: Protocol, person: Person, rng: np.random.Generator
) -> None:
    shape = tuple(int(n) + 1 for n in _EXTENT // protocol.voxel)
    affine = from_matvec(protocol.voxel * np.eye(3), _CORNER)
    points = _CORNER + protocol.voxel * np.indices(shape).reshape(3, -1, order="F").T
    brain = (((points - _BRAIN_CENTRE) / _BRAIN_RADII) ** 2).sum(axis=1) < 1
    brain &= points[:, 2] >= person.cut_below
    centres = study_regions()[list("xyz")].to_numpy()
    voxel, region = np.nonzero(
        (np.linalg.norm(points[:, None] - centres, axis=2) <= _PATCH) & brain[:, None]
    )

    mask = nib.Nifti1Image(brain.reshape(shape, order="F").astype(np.uint8), affine)
    write_atomic(Path(f"{start}_desc-brain_mask.nii.gz"), igzip.compress(mask.to_bytes(), mtime=0))
    header = nib.Nifti1Header()
    header.set_data_shape((*shape, len(series)))
    header.set_data_dtype(np.int16)
    header.set_sform(affine, "mni")
    header.set_zooms((*[protocol.voxel] * 3, protocol.tr))
    header.set_xyzt_units("mm", "sec")
    header.set_data_offset(header.single_vox_offset)
    baseline = np.where(brain, _BASELINE, 4 * _VOXEL_NOISE).astype(np.int16)
    with (
        atomic(Path(f"{start}_desc-preproc_bold.nii.gz")) as scratch,
        scratch.open("wb") as file,
        igzip.IGzipFile("", "wb", 1, file, mtime=0) as stream,
    ):
        header.write_to(stream)
        for t, values in enumerate(series):
            volume = baseline + rng.integers(-_VOXEL_NOISE, _VOXEL_NOISE + 1, len(points), np.int16)
            volume[voxel] += np.floor(_SIGNAL * values[region] + rng.random(len(voxel))).astype(
                np.int16
            )
            stream.write((volume + volume // 10 if t == 0 else volume).tobytes())


def write_table(path: Path, table: pd.DataFrame) -> None:
    write_atomic(path, table.to_csv(sep="\t", index=False, na_rep="n/a", lineterminator="\n"))


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_atomic(path, json.dumps(content, indent=2) + "\n")
