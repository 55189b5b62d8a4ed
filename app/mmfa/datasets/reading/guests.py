"""The orders of guests, which say nothing of any user, but do say what goes together."""

from __future__ import annotations

import polars as pl


class GuestOrders:
    """Holds back each guest's line until its order has a second one, which may come in any later batch."""

    def __init__(self) -> None:
        self._alone: pl.DataFrame | None = None
        self._passed = pl.Series(dtype=pl.String)  # orders

    @property
    def lone_lines(self) -> int:
        return 0 if self._alone is None else self._alone.height

    def without_lone_lines(self, batch: pl.DataFrame) -> pl.DataFrame:
        if not batch["user"].has_nulls():
            return batch
        lines = batch.filter(pl.col("user").is_null())
        lines = lines if self._alone is None else pl.concat([self._alone, lines])
        has_company = lines["order"].is_duplicated() | lines["order"].is_in(self._passed.implode())
        passed, self._alone = lines.filter(has_company), lines.filter(~has_company)
        self._passed = pl.concat([self._passed, passed["order"]]).unique()
        return pl.concat([batch.filter(pl.col("user").is_not_null()), passed])
