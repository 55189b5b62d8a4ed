"""Items' titles and dates, gathered from the rows of a log."""

from __future__ import annotations

import polars as pl

_DESCRIBED = ("item", "title", "release_date")


class LoggedTitles:
    """Keeps each item's commonest title, since a shop's lines also hold remarks such as "damaged"."""

    def __init__(self) -> None:
        self._counts = [pl.DataFrame(schema={**dict.fromkeys(_DESCRIBED, pl.String), "rows": pl.Int64})]

    def add(self, batch: pl.DataFrame) -> None:
        titled = batch.filter(pl.col("title").is_not_null())
        if titled.height:
            self._counts.append(titled.group_by(_DESCRIBED).agg(rows=pl.len().cast(pl.Int64)))
        # Merging only when the newer counts outgrow the merged ones keeps the work in proportion to the file.
        if sum(counts.height for counts in self._counts[1:]) > self._counts[0].height:
            self._counts = [self._merged()]

    def commonest(self) -> pl.DataFrame:
        """Item, title and release date, one row an item."""
        ranked = self._merged().sort("rows", "title", "release_date", descending=[True, False, False])
        return ranked.unique("item", keep="first").drop("rows")

    def _merged(self) -> pl.DataFrame:
        return pl.concat(self._counts).group_by(_DESCRIBED).sum()
