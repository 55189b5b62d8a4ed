"""The shelves of the demo's shop page."""

from __future__ import annotations

from mmfa.serving.live import LiveModel
from mmfa.shelves.definition import Shelf
from mmfa.shelves.editing import save_shelf
from mmfa.store.shelves.definitions import shelf_names

_KINDS = {"demo-similar": "similar", "demo-for-you": "recommend", "demo-trending": "trending"}


def add_demo_shelves(live: LiveModel) -> None:
    """Those that are missing, so that a shelf that was edited in the console stays as it is."""
    with live.database.read() as connection:
        missing = _KINDS.keys() - set(shelf_names(connection))
    for name in sorted(missing):
        shelf = {"kind": _KINDS[name], "options": {"n": 5}, "show": ["release_date", "genres"]}
        save_shelf(live, name, Shelf.model_validate(shelf))
