"""Searching the catalogue, hidden items included."""

from __future__ import annotations

import numpy as np

from mmfa.serving.live import LiveModel
from mmfa.serving.queries import Filters
from mmfa.serving.titles import TitleIndex
from mmfa.store.catalogue import items as item_store
from mmfa.store.catalogue.items import Item


def search(live: LiveModel, titles: TitleIndex, text: str, filters: Filters, page: slice) -> tuple[list[Item], int]:
    """A page of the items that `text` finds and that pass the filters, and how many there are in all."""
    catalogue = live.catalogue() if filters.where or filters.candidates is not None else None
    with live.database.read() as connection:
        if text.split():
            keys = titles.search(connection, text)
        elif catalogue is not None:
            keys = np.flatnonzero(catalogue.rows_by_key >= 0)
        else:
            return item_store.items_in_order(connection, page), item_store.count_items(connection)
        if catalogue is not None:
            passes = np.append(catalogue.filtered(catalogue.present, filters), False)  # the last is for row -1
            keys = keys[passes[catalogue.rows_of_keys(keys)]]
        found = {item.key: item for items in item_store.item_batches(connection, keys[page]) for item in items}
    return [found[key] for key in keys[page].tolist() if key in found], len(keys)
