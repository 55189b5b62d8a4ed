"""A user's events as one blob. Stored beside their posterior, it spares a list the reading and sorting of their rows.

A blob has two little-endian uint32: the number of events, and a bit for each of `_COLUMNS` that follows. A column that
holds only its default is left out. Items are the rows of the model version that the blob is stored with.
"""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from mmfa_core.recommender import Events

_HEADER = struct.Struct("<II")
_COLUMNS = {  # each with its default, which has its type
    "times": np.array(np.nan, "<f8"),
    "items": np.array(-1, "<i4"),
    "ratings": np.array(np.nan, "<f4"),
    "weights": np.array(1, "<f4"),
    "values": np.array(np.nan, "<f4"),
}
_DEFAULTS = [default.tobytes() for default in _COLUMNS.values()]


def pack_events(events: Events) -> list[bytes]:
    """A blob for each user. Their attributes are not in it."""
    present, columns = 0, []
    for bit, (name, default) in enumerate(_COLUMNS.items()):
        column = np.ascontiguousarray(getattr(events, name), default.dtype)
        if not (np.isnan(column) if np.isnan(default) else column == default).all():
            present |= 1 << bit
            columns.append(column.data)
    return [
        b"".join([_HEADER.pack(last - first, present), *(column[first:last] for column in columns)])
        for first, last in pairwise(events.starts.tolist())
    ]


def unpack_events(blobs: Sequence[bytes], attributes: Sequence[Mapping[str, Any] | None]) -> Events:
    """The inverse of `pack_events`, for any users."""
    starts, buffers = [0], [bytearray() for _ in _COLUMNS]
    for blob in blobs:
        (count, present), end = _HEADER.unpack_from(blob), _HEADER.size
        starts.append(starts[-1] + count)
        for bit, default in enumerate(_DEFAULTS):
            if present >> bit & 1:
                start, end = end, end + count * len(default)
                buffers[bit] += blob[start:end]
            else:
                buffers[bit] += default * count
    columns = {name: np.frombuffer(own, _COLUMNS[name].dtype) for name, own in zip(_COLUMNS, buffers, strict=True)}
    return Events(np.array(starts), attributes=np.array(attributes, object), **columns)
