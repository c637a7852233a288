"""Floats to decimal digits and back, exactly, and a whole array at a time."""

import numpy as np

from bidsconn.timeseries import Array

DIGITS = 12
MISSING = "n/a"

#: No float has a decimal exponent beyond this.
MOST_EXPONENT = 330

_SAFE_EXPONENT = 290
_POWERS = np.array([float(f"1e{k}") for k in range(-308, 309)])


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
