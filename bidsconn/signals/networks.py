"""Which network each region belongs to, by an atlas's table or by the regions' names."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from bidsconn.errors import DataError
from bidsconn.formats.lookup import NAME_COLUMNS
from bidsconn.formats.tables import read_table
from bidsconn.signals import catalogue
from bidsconn.signals.atlases import find_lookup, is_image

#: The network of the regions that are in none.
OTHER = "other"

_COLUMNS = (
    *("network", "networks", "network_label", "network_name"),
    *("yeo_networks7", "community_yeo", "community"),
)
#: Words for networks in the sets of Schaefer, Gordon, Ji, Dosenbach and Seitzman, and short forms.
_WORD = re.compile(
    r"(vis(ual|cent|peri)?|sommot|s(omato|ensori)-?motor(dorsal|lateral)?|sm(hand|mouth)"
    r"|(dors|vent|salvent)(al|ral)?-?att(n|ention)|limbic|cont(rol)?|default(mode)?|temppar"
    r"|cingulo-?(operc(ular)?|parietal)|fronto-?parietal|(medial|parieto)-?(parietal|occip|medial)"
    r"|retrosplenialtemporal|medialtemporallobe|salience|auditory|language|reward|occipital"
    r"|(posterior|ventral)-multimodal|orbito-affective|cerebellum"
    r"|dmn|fpn|dan|van|smn|ecn|cen|con|sn)[abc12]?",
    re.IGNORECASE,
)
_LEAST_NAMED = 2 / 3


def networks_of(regions: pd.DataFrame) -> dict[str, str]:
    """Each region's network, from a table with ``name`` and perhaps ``network``; {} if unknown."""
    names = list(map(str, regions["name"]))
    if "network" in regions and regions["network"].notna().any():
        return dict(zip(names, map(_spelled, regions["network"]), strict=True))
    return _from_names(names)


def listed_networks(given: str | None, space: str | None) -> Mapping[str, str]:
    """By region, the networks in the table behind ``--regions``, if it has such a column."""
    path = _table_of(given or "", space)
    if path is None:
        return {}
    try:
        table = read_table(path, expect=(*NAME_COLUMNS, *_COLUMNS))
        pairs = zip(table.text(*NAME_COLUMNS), table.text(*_COLUMNS), strict=True)
    except DataError:  # it has no such column, or no header at all
        return {}
    return {" ".join(name.split()): network for name, network in pairs if network}


def _table_of(given: str, space: str | None) -> Path | None:
    path = Path(given).expanduser()
    if path.is_file():
        return find_lookup(path) if is_image(path) else path
    atlas = catalogue.ATLASES.get(catalogue.canonical(given) or "")
    return atlas.fetch(atlas.first_space(space))[1] if atlas else None


def _spelled(network: object) -> str:
    if pd.isna(network):
        return OTHER
    return f"{network:g}" if isinstance(network, float) else str(network)


def _from_names(names: Sequence[str]) -> dict[str, str]:
    found = {name: _word_in(name) for name in names}
    named = [word for word in found.values() if word != OTHER]
    return found if len(named) >= _LEAST_NAMED * len(names) and len(set(named)) > 1 else {}


def _word_in(name: str) -> str:
    words = re.split(r"[_.\s]+|-(?=\d)", name)
    return next(filter(_WORD.fullmatch, words), OTHER)
