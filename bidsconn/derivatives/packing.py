"""Large tables of a compact unit, as numbers instead of text. docs/format.md has the layout.

A number is kept as its sign and its place among all decimals of so many digits. What another
column, or the reverse edge, already tells of it is subtracted. Every step is exact, in integers,
so the choice of what to subtract changes only the size.
"""

import functools
import json
import math
import zlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.derivatives import digits
from bidsconn.timeseries import Array

Integers = np.ndarray

_SAMPLE = 1500
_INFINITE = 2 * digits.MOST_EXPONENT


def pair_regions(frame: pd.DataFrame) -> list[str] | None:
    """The regions of an edge table that has all ordered pairs in the usual order, else None."""
    count = (1 + math.isqrt(1 + 4 * len(frame))) // 2
    if list(frame.columns[:2]) != ["source", "target"] or count * (count - 1) != len(frame):
        return None
    source, target = np.asarray(frame["source"], object), np.asarray(frame["target"], object)
    regions = source[:: count - 1]
    first, second = _Pairs.of(count).ends
    same = (source == regions[first]).all() and (target == regions[second]).all()
    return regions.tolist() if same and all(isinstance(name, str) for name in regions) else None


def pack_block(frame: pd.DataFrame) -> bytes:
    """A table that holds only numbers."""
    values, blobs = frame.to_numpy(float).ravel(), _Blobs()
    about = _pack_numbers(values, digits.DIGITS, None, {}, blobs)[0]
    return blobs.after({"Names": list(map(str, frame.columns)), "Rows": len(frame), "Block": about})


def pack_pairs(frame: pd.DataFrame, regions: list[str], rounded: Mapping[str, int]) -> bytes:
    """A table of all ordered pairs. ``rounded`` has the digits of the columns that keep fewer."""
    pairs, blobs = _Pairs.of(len(regions)), _Blobs()
    columns: dict[str, dict[str, Any]] = dict.fromkeys(frame.columns[2:], {})  # noqa: RUF024
    earlier: dict[str, _Numbers] = {}
    for name in sorted(columns, key=lambda name: name in rounded):
        values = np.asarray(frame[name])
        if values.dtype.kind == "O" and any(isinstance(cell, str) for cell in pd.unique(values)):
            codes, words = pd.factorize(values)
            columns[name] = {"Words": list(map(str, words)), "Sizes": blobs.add(codes + 1)}
        else:
            numbers = frame[name].to_numpy(float, na_value=np.nan)
            kept = rounded.get(name, digits.DIGITS)
            columns[name], earlier[name] = _pack_numbers(numbers, kept, pairs, earlier, blobs)
    return blobs.after({"Regions": regions, "Rows": len(frame), "Columns": columns})


class Packed:
    """A packed table, whose columns are unpacked when they are asked for."""

    def __init__(self, content: bytes) -> None:
        line = content[: content.index(b"\n") + 1]
        self.header: dict[str, Any] = json.loads(line)
        self._data = memoryview(content)[len(line) :]
        self._done: dict[str, _Numbers] = {}

    def columns(self, wanted: Collection[str] | None = None) -> dict[str, np.ndarray]:
        """Those of the ``wanted`` columns that it has: floats, or text with NaN for n/a."""
        if "Block" in self.header:
            names = self.header["Names"]
            block = self._numbers(self.header["Block"], self.header["Rows"] * len(names)).values
            every = dict(zip(names, block.reshape(-1, len(names)).T, strict=True))
            return {name: every[name] for name in names if wanted is None or name in wanted}
        names = ["source", "target", *self.header["Columns"]]
        return {name: self._column(name) for name in names if wanted is None or name in wanted}

    def matrix(self, name: str) -> Array:
        """A column of pairs as a [source, target] matrix, with NaN on the diagonal."""
        matrix = np.full((len(self.header["Regions"]),) * 2, np.nan)
        matrix[self._pairs.ends] = self._column(name)
        return matrix

    @property
    def _pairs(self) -> "_Pairs":
        return _Pairs.of(len(self.header["Regions"]))

    def _column(self, name: str) -> np.ndarray:
        if name in ("source", "target"):
            return np.array(self.header["Regions"], object)[self._pairs.ends[name == "target"]]
        about = self.header["Columns"][name]
        if "Words" in about:
            words = [np.nan if word in ("", digits.MISSING) else word for word in about["Words"]]
            return np.array([np.nan, *words], object)[self._read(about["Sizes"])]
        return self._named(name).values

    def _named(self, name: str) -> "_Numbers":
        if name not in self._done:
            self._done[name] = self._numbers(self.header["Columns"][name], self.header["Rows"])
        return self._done[name]

    def _numbers(self, about: Mapping[str, Any], count: int) -> "_Numbers":
        flags = np.unpackbits(self._read(about["Flags"]).astype(np.uint8), count=2 * count)
        missing, negative = flags.view(bool).reshape(2, count)
        stored = self._read(about["Sizes"])
        stored = (stored >> 1) ^ -(stored & 1)
        pairs = self._pairs if "Regions" in self.header else None
        if pairs:
            missing, negative = (pairs.unfolded(flag) for flag in (missing, negative))
        key = self._named(about["Along"]).places if "Along" in about else None
        leading, following = _rows(missing, pairs if about.get("Mirrored") else None, key)
        places = np.zeros(count, np.int64)
        first = stored[: len(leading)]
        places[leading] = first if key is None else np.cumsum(first)
        if pairs:
            places[following] = stored[len(leading) :] + places[pairs.reverse[following]]
        if pairs and "Less" in about:
            kind, other = about["Less"]
            places += _expected(kind, self._named(other), about["Digits"], pairs) * ~missing
        if "Distinct" in about:
            places = np.cumsum(self._read(about["Distinct"]))[places] * ~missing
        return _Numbers(places, about["Digits"], missing, negative)

    def _read(self, planes: list[list[int]]) -> Integers:
        parts = [zlib.decompress(self._data[start:stop]) for start, stop in planes]
        whole = np.zeros((len(parts[0]), 8), np.uint8)
        for place, part in enumerate(parts):
            whole[:, place] = np.frombuffer(part, np.uint8)
        return whole.view("<i8")[:, 0]


class _Numbers:
    """Numbers as the ``places`` of their sizes among the decimals of ``kept`` digits; 0 is 0."""

    def __init__(self, places: Integers, kept: int, missing: Any, negative: Any) -> None:
        self.places, self.kept, self.missing, self.negative = places, kept, missing, negative

    @classmethod
    def of(cls, values: Array, kept: int, *, fewest: bool = False) -> "_Numbers":
        """``fewest`` drops the digits that are 0 in every number."""
        ordinary = np.isfinite(values) & (values != 0)
        whole, exponent = digits.split(np.where(ordinary, abs(values), 1.0), kept)
        while fewest and kept > 1 and not (whole[::97] % 10).any() and not (whole % 10).any():
            whole, kept = whole // 10, kept - 1
        least = 10 ** (kept - 1)
        places = ((exponent + digits.MOST_EXPONENT) * 9 * least + whole - least) * ordinary
        places[np.isinf(values)] = _INFINITE * 9 * least
        return cls(places, kept, np.isnan(values), values < 0)

    @functools.cached_property
    def values(self) -> Array:
        least = 10 ** (self.kept - 1)
        decade = self.places // (9 * least)
        whole = (self.places - decade * 9 * least + least) * (self.places > 0)
        sizes = digits.joined(whole, (decade - digits.MOST_EXPONENT) * (whole > 0), self.kept)
        sizes[self.missing] = np.nan
        return np.where(self.negative, -sizes, sizes)


class _Pairs:
    """The rows of a table of all ordered pairs: their ``ends``, and the row of each ``reverse``."""

    def __init__(self, count: int) -> None:
        self.ends = source, target = np.nonzero(~np.eye(count, dtype=bool))
        self.reverse = target * (count - 1) + source - (source > target)
        self.upper = np.flatnonzero(source < target)
        self.lower = self.reverse[self.upper]

    @staticmethod
    @functools.lru_cache(maxsize=2)
    def of(count: int) -> "_Pairs":
        return _Pairs(count)

    def folded(self, flags: np.ndarray) -> np.ndarray:
        return np.concatenate([flags[self.upper], flags[self.upper] ^ flags[self.lower]])

    def unfolded(self, folded: np.ndarray) -> np.ndarray:
        flags, (upper, differs) = np.empty_like(folded), folded.reshape(2, -1)
        flags[self.upper], flags[self.lower] = upper, upper ^ differs
        return flags


class _Blobs:
    """Integers from 0 up, as one compressed plane for each of their bytes."""

    def __init__(self) -> None:
        self._data = bytearray()

    def add(self, values: Integers) -> list[list[int]]:
        planes = values.astype("<i8").view(np.uint8).reshape(-1, 8).T
        spans = []
        for plane in planes[: max(1, (int(values.max(initial=0)).bit_length() + 7) // 8)]:
            packer, start = zlib.compressobj(1, memLevel=9, strategy=zlib.Z_RLE), len(self._data)
            self._data += packer.compress(plane.tobytes()) + packer.flush()
            spans.append([start, len(self._data)])
        return spans

    def after(self, header: Mapping[str, Any]) -> bytes:
        return json.dumps(header).encode() + b"\n" + self._data


def _pack_numbers(
    values: Array, kept: int, pairs: _Pairs | None, earlier: Mapping[str, _Numbers], blobs: _Blobs
) -> tuple[dict[str, Any], _Numbers]:
    numbers = _Numbers.of(values, kept, fewest=True)
    places, about = numbers.places, dict[str, Any](Digits=numbers.kept)
    flags = [pairs.folded(f) if pairs else f for f in (numbers.missing, numbers.negative)]
    about["Flags"] = blobs.add(np.packbits(np.concatenate(flags)))
    known = places[~numbers.missing]
    if len(np.unique(_spread(known))) < min(len(known), _SAMPLE) / 4:
        places, distinct = pd.factorize(places, sort=True)
        places = places * ~numbers.missing
        about["Distinct"] = blobs.add(np.diff(distinct, prepend=0))
    if pairs and len(known):
        about |= _cheapest(
            places, numbers, "Distinct" in about, kept < digits.DIGITS, pairs, earlier
        )
    if pairs and "Less" in about:
        kind, other = about["Less"]
        places = (places - _expected(kind, earlier[other], numbers.kept, pairs)) * ~numbers.missing
    key = earlier[about["Along"]].places if "Along" in about else None
    leading, following = _rows(numbers.missing, pairs if about.get("Mirrored") else None, key)
    stored = places[leading] if key is None else np.diff(places[leading], prepend=0)
    if pairs:
        stored = np.concatenate([stored, places[following] - places[pairs.reverse[following]]])
    about["Sizes"] = blobs.add((stored << 1) ^ (stored >> 63))
    return about, numbers


def _rows(missing: np.ndarray, pairs: _Pairs | None, key: Integers | None) -> tuple[Any, Any]:
    """The rows that are stored, in the order of ``key``; then those stored less their reverse."""
    none = np.zeros(0, int)
    leading, following = (pairs.upper, pairs.lower) if pairs else (np.arange(len(missing)), none)
    leading, following = leading[~missing[leading]], following[~missing[following]]
    return leading if key is None else leading[np.argsort(key[leading], kind="stable")], following


def _expected(kind: str, other: _Numbers, kept: int, pairs: _Pairs, rows: Any = slice(None)) -> Any:
    """The places of another column's ``reverse`` edge, or of its ``difference`` from that."""
    reverse = other.values[pairs.reverse[rows]]
    with np.errstate(invalid="ignore", over="ignore"):
        return _Numbers.of(
            reverse if kind == "reverse" else other.values[rows] - reverse, kept
        ).places


def _cheapest(
    places: Integers,
    numbers: _Numbers,
    ranked: bool,
    may_sort: bool,
    pairs: _Pairs,
    earlier: Mapping[str, _Numbers],
) -> dict[str, Any]:
    """What to subtract, judged on a sample. Columns that the group reads are never sorted."""
    rows = _spread(np.flatnonzero(~numbers.missing))
    own = places[rows]
    mirror = _bits(own - places[pairs.reverse[rows]])

    def choices() -> Iterator[tuple[float, dict[str, Any]]]:
        yield _bits(np.diff(own)), {}
        for name, other in earlier.items() if not ranked else ():
            if other.kept < 3:
                continue
            if may_sort:
                order = np.argsort(other.places[rows], kind="stable")
                yield _bits(np.diff(own[order])) + 1, {"Along": name}
            for kind in ("reverse", "difference"):
                less = _expected(kind, other, numbers.kept, pairs, rows)
                yield _bits(own - less) + 2, {"Less": [kind, name]}

    cost, choice = min(choices(), key=lambda item: item[0])
    return choice | ({"Mirrored": True} if mirror < max(cost - 1, 0.05) else {})


def _spread(values: np.ndarray) -> np.ndarray:
    return values[:: len(values) // _SAMPLE + 1]


def _bits(residuals: Integers) -> float:
    return float(np.log2(1.0 + abs(residuals)).sum() / max(len(residuals), 1))
