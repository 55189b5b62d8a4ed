"""What a shelf earned, by day."""

from __future__ import annotations

from datetime import date, timedelta
from typing import Any

import polars as pl
import sqlalchemy as sa
from pydantic import BaseModel, Field

from mmfa.domain.fields import EventTime
from mmfa.errors import InvalidInputError
from mmfa.store.shelves import definitions, progress, totals

COLUMNS = pl.Schema(
    {"day": pl.String, **dict.fromkeys(("lists", "users", "clicks", "purchases"), pl.Int64), "revenue": pl.Float64}
)
_EPOCH = date(1970, 1, 1)
_ALL_DAYS = 0, (date.max - _EPOCH).days


class Period(BaseModel):
    """Whole days in UTC. A time stands for its day."""

    first: EventTime | None = Field(None, alias="from", description="The first day, as 2027-03-01")
    last: EventTime | None = Field(None, alias="until", description="The last day, which is included")

    def days(self) -> tuple[int, int]:
        """The first and the last, counted from 1970."""
        first, last = (
            default if moment is None else int(moment // totals.DAY_SECONDS)
            for moment, default in zip((self.first, self.last), _ALL_DAYS, strict=True)
        )
        if self.first is not None and first > last:
            raise InvalidInputError("from: it is after `until`")
        return first, last


def shelf_report(connection: sa.Connection, shelf: str, period: Period) -> dict[str, Any]:
    """A click, and what it led to, count on the day of its list. A deleted shelf keeps its report."""
    first, last = period.days()
    days = totals.read_days(connection, shelf, first, last)
    if not days and not totals.read_days(connection, shelf, *_ALL_DAYS):
        definitions.get_definition(connection, shelf)  # raises for a name that never was a shelf
    total = {name: sum(getattr(day, name) for day in days) for name in COLUMNS.names()[1:]}
    total["users"] = totals.distinct_users(connection, shelf, first, last)
    return {
        "shelf": shelf,
        "attribution_days": progress.attribution_days(connection),
        "total": _in_currency(total),
        "days": [_in_currency(day._asdict()) | {"day": str(_EPOCH + timedelta(day.day))} for day in days],
    }


def days_as_frame(report: dict[str, Any]) -> pl.DataFrame:
    return pl.DataFrame(report["days"], COLUMNS)


def _in_currency(sums: dict[str, Any]) -> dict[str, Any]:
    return sums | {"revenue": sums["revenue"] / totals.REVENUE_UNITS}
