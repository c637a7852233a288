"""The rows of a large table as text, with numbers spelled as ``"%.12g"`` spells them."""

from collections.abc import Sequence

import numpy as np

from bidsconn._jit import kernel
from bidsconn.derivatives.digits import DIGITS, MISSING, split
from bidsconn.timeseries import Array

_SPECIAL = ("0", MISSING, "inf", "-inf")
_LONGEST_NUMBER = len("-1.23456789012e-100")
_TAB, _NEWLINE, _PLUS, _MINUS, _POINT, _ZERO, _E = b"\t\n+-.0e"


class Speller:
    """Joins numbers and ready ``words`` into lines. ``numeric`` says which columns hold numbers."""

    def __init__(self, words: Sequence[str], numeric: Sequence[bool]) -> None:
        encoded = [word.encode() for word in (*_SPECIAL, *words)]
        self._pool = np.frombuffer(b"".join(encoded), np.uint8).copy()
        self._starts = np.cumsum([0, *map(len, encoded)])
        self._numeric = np.array(numeric, bool)

    def lines(self, numbers: Array, codes: np.ndarray) -> bytes:
        """From (rows, columns) numbers, and for the other columns their places among the words."""
        ordinary = np.isfinite(numbers) & (numbers != 0)
        whole, exponent = split(np.where(ordinary, abs(numbers), 1.0).ravel())
        places = codes.ravel() + len(_SPECIAL)
        room = numbers.size * (_LONGEST_NUMBER + 1) + (np.diff(self._starts)[places] + 1).sum()
        text = np.empty(room, np.uint8)
        cells = np.array(numbers).ravel(), whole, exponent, places
        end = _fill(text, len(numbers), self._numeric, *cells, self._pool, self._starts)
        return text[:end].tobytes()


def compile_kernels() -> None:
    """Compile the kernels, or load them from the cache."""
    Speller([], [True]).lines(np.ones((1, 1)), np.zeros((1, 0), np.int64))


@kernel
def _fill(
    text: np.ndarray,
    rows: int,
    numeric: np.ndarray,
    numbers: Array,
    whole: np.ndarray,
    exponent: np.ndarray,
    places: np.ndarray,
    pool: np.ndarray,
    starts: np.ndarray,
) -> int:
    at = number = code = 0
    for _ in range(rows):
        for column in range(len(numeric)):
            if numeric[column]:
                x = numbers[number]
                word = 0 if x == 0 else 1 if x != x else 2 + (x < 0) if np.isinf(x) else -1
                if word < 0:
                    text[at] = _MINUS
                    at = _spell(text, at + (x < 0), whole[number], exponent[number])
                number += 1
            else:
                word, code = places[code], code + 1
            if word >= 0:
                for k in range(starts[word], starts[word + 1]):
                    text[at] = pool[k]
                    at += 1
            text[at] = _TAB
            at += 1
        text[at - 1] = _NEWLINE
    return at


@kernel(inline="always")
def _spell(text: np.ndarray, at: int, whole: int, exponent: int) -> int:
    """Write a positive number at ``at``, and return where it ends."""
    plain = -4 <= exponent < DIGITS
    before = max(exponent + 1, 0) if plain else 1  # digits before the point
    if before == 0:
        for k in range(1 - exponent):
            text[at + k] = _POINT if k == 1 else _ZERO
        at += 1 - exponent
    left, ten, shown = np.uint64(whole), np.uint64(10), DIGITS
    while shown > before and left % ten == 0:
        left, shown = left // ten, shown - 1
    pointed = 0 < before < shown
    for k in range(shown - 1, -1, -1):
        text[at + k + (pointed and k >= before)] = np.uint64(_ZERO) + left % ten
        left //= ten
    if pointed:
        text[at + before] = _POINT
    at += shown + pointed
    if plain:
        return at
    text[at], text[at + 1] = _E, _MINUS if exponent < 0 else _PLUS
    size, width = abs(exponent), 2 + (abs(exponent) > 99)
    for k in range(width):
        text[at + 1 + width - k], size = _ZERO + size % 10, size // 10
    return at + 2 + width
