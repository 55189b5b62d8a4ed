"""The keys of the items that new feedback names, and what becomes of the unknown ones."""

from __future__ import annotations

import json
from collections.abc import Iterable

from mmfa.domain.fields import UNREACHABLE_IDS, UnknownItems
from mmfa.errors import InvalidInputError
from mmfa.store.database import Change
from mmfa.store.dialects import dialect_of
from mmfa.store.tables import items


def resolve_items(change: Change, ids: Iterable[str], unknown_items: UnknownItems) -> tuple[dict[str, int], list[str]]:
    """The keys by id, and the distinct ids that are skipped. A created item has an id and nothing else."""
    wanted = list(dict.fromkeys(ids))
    keys = _keys(change, wanted)
    unknown = [item for item in wanted if item not in keys]
    if not unknown or unknown_items == "skip":
        return keys, unknown
    if unknown_items == "refuse":
        remedy = "POST it to /items first, or pass unknown_items=create or skip"
        raise InvalidInputError(f"item: there is no item {unknown[0]!r}; {remedy}")
    for item in UNREACHABLE_IDS.intersection(unknown):
        raise InvalidInputError(f"item: {item!r} cannot be an id, since no URL can hold it")
    bare = {"genres": [], "attributes": {}, "hidden": False, "revision": change.revision}
    change.connection.execute(items.insert(), [bare | {"id": item} for item in unknown])
    return keys | _keys(change, unknown), []


def _keys(change: Change, ids: list[str]) -> dict[str, int]:
    dialect = dialect_of(change.connection)
    query = f"SELECT id, key FROM items WHERE id IN (SELECT value FROM {dialect.texts} AS given)"
    return dict(dialect.execute(change.connection, query, [json.dumps(ids)]))
