"""Real series, and null data made of them."""

import json

import numpy as np
import pandas as pd


def read(folder):
    """The first run of each subject of a time-series dataset, and the repetition time."""
    files = [min(own.rglob("*timeseries.tsv")) for own in sorted(folder.glob("sub-*/"))]
    people = [pd.read_csv(path, sep="\t").to_numpy(float) for path in files]
    return people, json.loads(files[0].with_suffix(".json").read_text())["RepetitionTime"]


def mixed(people, regions, each, generator):
    """Blocks of ``each`` regions from different people, shifted in time; and who has which."""
    length, blocks = min(map(len, people)), []
    for who in np.resize(generator.permutation(len(people)), regions // each):
        own = people[who][:length, generator.choice(people[who].shape[1], each, replace=False)]
        blocks.append(np.roll(own, generator.integers(length), axis=0))
    owner = np.resize(np.arange(len(people)), len(blocks)).repeat(each)
    return np.hstack(blocks), owner == owner[:, None]
