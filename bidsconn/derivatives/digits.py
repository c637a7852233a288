"""Numbers to 12 decimal digits, a whole array at a time.

The text is that of ``"%.12g"``, which takes most of a whole-brain subject's time when Python
formats one number after another.
"""

import functools

import numpy as np

from bidsconn.timeseries import Array

DIGITS = 12
MISSING = "n/a"

#: Text is laid out in 8-byte words, padded with a byte that UTF-8 never uses.
PAD = b"\xff"

#: No float has a decimal exponent beyond this.
MOST_EXPONENT = 330

_SAFE_EXPONENT = 290
_POWERS = np.array([float(f"1e{k}") for k in range(-308, 309)])
_SPECIAL = ("0", MISSING, "inf", "-inf")


def split(sizes: Array, digits: int = DIGITS) -> tuple[np.ndarray, np.ndarray]:
    """The leading digits of finite positive numbers as integers, and the first digit's exponent."""
    exponent = np.floor(np.log10(sizes)).astype(np.int64)
    safe = exponent.clip(-_SAFE_EXPONENT, _SAFE_EXPONENT)
    scaled = np.where(safe == exponent, sizes * _POWERS[308 + digits - 1 - safe], 0.5)
    rounded = np.rint(scaled)
    whole = rounded.astype(np.int64)
    # So near a tie, the rounding of the product could decide.
    for at in np.flatnonzero(abs(scaled - rounded) > 0.499).tolist():
        figures, _, power = f"{sizes[at]:.{digits - 1}e}".partition("e")
        whole[at], exponent[at] = int(figures.replace(".", "")), int(power)
    carried = whole == 10**digits
    whole[carried] //= 10
    return whole, exponent + carried


def joined(whole: np.ndarray, exponent: np.ndarray, digits: int = DIGITS) -> Array:
    """Undo :func:`split`: the floats nearest to those decimals."""
    power = exponent - (digits - 1)
    exact = power.clip(-22, 22)  # a float holds these powers of ten exactly
    scale = _POWERS[308 + abs(exact)]
    sizes = np.where(exact < 0, whole / scale, whole * scale)
    rest = np.flatnonzero(exact != power)
    sizes[rest] = list(map(float, map("{}e{}".format, whole[rest].tolist(), power[rest].tolist())))
    return sizes


def words(texts: list[str]) -> np.ndarray:
    """(texts, words): each text in UTF-8, padded at its start."""
    encoded = [text.encode() for text in texts]
    width = (max(map(len, encoded)) + 7) // 8
    padded = b"".join(text.rjust(8 * width, PAD) for text in encoded)
    return np.frombuffer(padded, np.uint64).reshape(len(texts), width)


def number_words(values: Array) -> np.ndarray:
    """(values, 5) words: each number's sign, three groups of digits, and exponent with a tab."""
    starts, groups, masks, ends, zeros, points = _tables()
    ordinary = np.isfinite(values) & (values != 0)
    whole, exponent = split(np.where(ordinary, abs(values), 1.0))
    exponent += MOST_EXPONENT
    high = whole // 10**8
    middle = whole // 10**4 - high * 10**4
    low = whole - high * 10**8 - middle * 10**4
    trailing = zeros[low] + (low == 0) * (zeros[middle] + (middle == 0) * zeros[high])
    shape = (points[exponent] + DIGITS - trailing) * ordinary
    start = len(_SPECIAL) + 2 * exponent + (values < 0)
    if not ordinary.all():
        special = np.isnan(values) + 2 * (values > 0) + 3 * (values < 0)
        start = np.where(ordinary, start, special)
    found = np.empty((len(values), 5), np.uint64)
    found[:, 0], found[:, 4] = starts[start], ends[exponent]
    for place, group in enumerate((high, middle, low)):
        found[:, 1 + place] = groups[group] | masks[place][shape]
    return found


@functools.cache
def _tables() -> tuple[np.ndarray, ...]:
    """A group is four digits with a point after each, and a mask pads what is not shown."""
    exponents = range(-MOST_EXPONENT, MOST_EXPONENT)
    plain = range(-4, DIGITS)
    starts = [
        sign + "0.000"[: 1 - e] * (-4 <= e < 0) for e in exponents for sign in ("", "-")
    ]  # fmt: skip
    ends = ["\t" if e in plain else f"e{e:+03d}\t" for e in exponents]
    before_point = np.array([max(e + 1, 0) if e in plain else 1 for e in exponents])
    numbers = np.arange(10**4)
    groups = np.full((len(numbers), 4, 2), ord("."), np.uint8)
    groups[..., 0] = ord("0") + numbers[:, None] // 10 ** np.arange(3, -1, -1) % 10
    before, significant, place = np.ogrid[: DIGITS + 1, : DIGITS + 1, 1 : DIGITS + 1]
    shown = [place <= np.maximum(before, significant), (place == before) & (significant > before)]
    masks = np.where(np.stack(shown, axis=-1), 0, ord(PAD)).astype(np.uint8)
    return (
        words([*_SPECIAL, *starts])[:, 0],
        groups.reshape(-1).view(np.uint64),
        masks.reshape(-1).view(np.uint64).reshape(-1, 3).T.copy(),
        words(ends)[:, 0],
        np.sum([numbers % 10**k == 0 for k in range(1, 5)], axis=0),
        before_point * (DIGITS + 1),
    )
