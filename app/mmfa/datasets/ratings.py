"""A table as ratings."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from mmfa.datasets.columns.cells import parse_ids, parse_numbers
from mmfa.datasets.columns.roles import RATING_ROLES
from mmfa.datasets.columns.timestamps import parse_timestamps
from mmfa.domain.scale import USUAL_SCALES, RatingScale
from mmfa.files.reading import LINE, Fault, Parsed, Table, column_names
from mmfa.files.records import UNQUOTED_SEPARATOR

RATINGS = pl.Schema({"user": pl.String, "item": pl.String, "rating": pl.Float64, "timestamp": pl.Int64})


class ScaleCheck:
    """Finds the ratings that are outside `MMFA_RATING_SCALE` or, without it, outside every usual scale."""

    def __init__(self, setting: str | None) -> None:
        self.scale = RatingScale.parse(setting) if setting else USUAL_SCALES[-1]
        self.cause = (
            f"which is outside MMFA_RATING_SCALE, {self.scale}"
            if setting
            else f"which is outside {self.scale}; for another scale set MMFA_RATING_SCALE, such as -10..10"
        )

    def __call__(self, ratings: Parsed) -> Parsed:
        return Parsed(ratings.values, [*ratings.faults, Fault(~ratings.values.is_between(*self.scale), self.cause)])


def rating_batches(table: Table, check_scale: ScaleCheck | None = None) -> Iterator[pl.DataFrame]:
    """The good rows, in the file's order, with the columns of `RATINGS`."""
    reading = table.reading
    for rows in table.batches:
        names = column_names(rows)
        columns = RATING_ROLES.assign(names, reading, () if table.has_header else RATINGS.names())
        table.indispensable = {name for role, name in columns.items() if role != "timestamp"}
        _tell_assumptions(table, columns, [name for name in names if name not in {*columns.values(), *table.unnamed}])
        parsed = {role: parse_ids(rows[columns[role]], reading) for role in ("user", "item")}
        if "rating" in columns:
            ratings = parse_numbers(rows[columns["rating"]], reading)
            parsed["rating"] = check_scale(ratings) if check_scale else ratings
        if "timestamp" in columns:
            parsed["timestamp"] = parse_timestamps(rows[columns["timestamp"]], reading)
        yield reading.good_rows(rows, parsed).drop(LINE).match_to_schema(RATINGS, missing_columns="insert")


def latest_of_each_pair(ratings: pl.DataFrame) -> pl.DataFrame:
    """Sorted by user and item. A rating beats a plain interaction; then the later time wins, then the later row."""
    ranked = ratings.sort("user", "item", pl.col("rating").is_not_null(), "timestamp", maintain_order=True)
    user, item = pl.col("user"), pl.col("item")
    return ranked.filter(user.ne_missing(user.shift(-1)) | item.ne_missing(item.shift(-1)))


def _tell_assumptions(table: Table, columns: dict[str, str], unused: list[str]) -> None:
    reading = table.reading
    told = {role for role, _ in reading.options.columns}
    if not table.has_header and not told and reading.layout.get("separator") != UNQUOTED_SEPARATOR:
        reading.assume(f"no header, so the columns are read as {', '.join(columns)}; --column user=2 names another")
    if "rating" not in columns and "rating" not in told and unused:
        reading.assume(
            f"no rating column, so each row is a plain interaction. If one of {unused[:10]} is the rating, "
            "pass --column rating=NAME"
        )
