"""Checking the shape of a JSON body before it is parsed, so that the work that it can cause is bounded."""

from __future__ import annotations

import numpy as np

from mmfa.domain import limits


def shape_flaw(body: bytes) -> str | None:
    """Why the body is refused, if it is. It need not be valid JSON."""
    if len(body) < 2 * limits.MEMBERS and body.count(b"[") + body.count(b"{") <= limits.NESTING:
        return None
    if b"\\" in body:
        body = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    text = np.frombuffer(body, np.uint8)
    marks = text[~np.logical_xor.accumulate(text == ord('"'))] | 0x20  # outside strings; [ and ] become { and }
    marks = marks[(marks == ord("{")) | (marks == ord("}")) | (marks == ord(":"))]
    opens, colons = marks == ord("{"), marks == ord(":")
    depths = np.cumsum(opens.astype(np.int8) - (marks == ord("}")), dtype=np.int32)
    if depths.max(initial=0) > limits.NESTING:
        return f"it is nested more than {limits.NESTING} deep"
    for depth in range(1, depths.max(initial=0) + 1):
        owners = np.cumsum(opens & (depths == depth), dtype=np.int32)[colons & (depths == depth)]
        if np.bincount(owners).max(initial=0) > limits.MEMBERS:
            return f"it has an object of more than {limits.MEMBERS:,} members"
    return None
