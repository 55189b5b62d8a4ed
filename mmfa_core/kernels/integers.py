"""Parsing many integers at once. NumPy's parser takes several times as long, and holds Python's global lock."""

from __future__ import annotations

import numpy as np

from mmfa_core.arrays import Integers
from mmfa_core.kernels.compiled import kernel

_COMMA, _MINUS, _ZERO = b",-0"


def parse_integers(text: str) -> Integers:
    """From decimal integers of 64 bits with commas between them. The text is not checked."""
    return _parse(np.frombuffer(text.encode(), np.uint8))


@kernel
def _parse(text: Integers) -> Integers:
    numbers, count, value, sign = np.empty(len(text) // 2 + 1, np.int64), 0, 0, 1
    for character in text:
        if character == _COMMA:
            numbers[count], count, value, sign = sign * value, count + 1, 0, 1
        elif character == _MINUS:
            sign = -1
        else:
            value = 10 * value + (character - _ZERO)
    numbers[count] = sign * value
    return numbers[: count + (len(text) > 0)]
