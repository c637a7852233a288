"""A cohort's regions: where they lie, who has them, and their networks."""

import collections
import contextlib
from pathlib import Path

import pandas as pd

from bidsconn.derivatives import names
from bidsconn.errors import BidsconnError, DataError, MissingInputError, listing
from bidsconn.signals.networks import OTHER, listed_networks, networks_of
from bidsconn.workflow.group.cohorts import Members
from bidsconn.workflow.group.joining import person_of

COLUMNS = {
    "name": "Region",
    **{axis: f"Centre of the region, {axis} in mm" for axis in "xyz"},
    "subjects": "Subjects who have data for it",
    "network": "Its network, from group.networks or the atlas's table",
}


def region_table(members: Members, networks: Path | None) -> pd.DataFrame:
    """A row for each region. ``networks`` is the user's own table of them."""
    rows = pd.DataFrame({"name": list(members.regions)})
    for unit in members.units.values():
        with contextlib.suppress(BidsconnError):  # any subject's table gives the centres
            places = unit.runs[0].table(names.REGIONS).reindex(columns=[*"xyz", "network"])
            rows = rows.merge(places.assign(name=unit.base.record["Regions"]), how="left")
            break
    lacking = {(name, person_of(scan)) for scan in members.units for name in members.lacking(scan)}
    without = collections.Counter(name for name, _ in lacking)
    rows["subjects"] = members.people - rows["name"].map(without)
    if networks and members.units:
        rows["network"] = rows["name"].map(_own_networks(networks, members))
    rows = rows.reindex(columns=list(COLUMNS))
    return rows if rows["network"].count() else rows.drop(columns="network")


def named_networks(regions: pd.DataFrame) -> dict[str, str]:
    """The network of each region that is in one."""
    return {name: own for name, own in networks_of(regions).items() if own != OTHER}


def _own_networks(path: Path, members: Members) -> dict[str, str]:
    if not path.is_file():
        raise MissingInputError(f"group.networks: {path} is not a file. Check the path.")
    spell = members.speller()
    found = {spell(name): network for name, network in listed_networks(str(path), None).items()}
    if not found.keys() & set(members.regions):
        raise DataError(
            f"group.networks: {path} gives no network for {listing(members.regions, 3)}. Give it "
            "the columns name and network, with a row for each region."
        )
    return found
