"""Finding ids that are probably other spellings of known ones."""

from __future__ import annotations

from typing import NamedTuple

import polars as pl

# What systems add to an id: a word and a separator (`SKU-7`), anything before a number (`gid://shop/Product/7`),
# leading zeros, a spreadsheet's decimals, and a variant (`7-red`).
_AFFIXES = (r"^[^\W_]+[\W_]+", r"^\D+", r"^0+", r"\.0+$", r"[\W_]+[^\W_]+$")


class Lookalikes(NamedTuple):
    found: int = 0
    example: tuple[str, str] = ("", "")


def respelled(new: pl.Series, known: pl.Series) -> Lookalikes:
    """The new ids that are known ones with one kind of affix more, or less: the kind that explains the most.

    The example is a new id and its known one.
    """
    if new.is_empty() or known.is_empty():
        return Lookalikes()
    news, knowns, best = new.to_frame("new"), known.to_frame("known"), Lookalikes()
    for affix in _AFFIXES:
        bare_new, bare_known = (pl.col(side).str.replace(affix, "") for side in ("new", "known"))
        for left, right in ((bare_new, pl.col("known")), (pl.col("new"), bare_known)):
            pairs = news.join(knowns, left_on=left, right_on=right, coalesce=False)
            if (found := pairs["new"].n_unique()) > best.found:
                best = Lookalikes(found, pairs.sort("new", "known").row(0))
    return best


def case_twins(new: pl.Series, known: pl.Series) -> Lookalikes:
    """The groups of ids that differ only in case, and of which at least one is new."""
    ids = pl.concat([new.to_frame("id").with_columns(is_new=True), known.to_frame("id").with_columns(is_new=False)])
    shared = ids.with_columns(folded=pl.col("id").str.to_lowercase()).filter(pl.col("folded").is_duplicated())
    groups = shared.group_by("folded").agg(pl.col("id").sort(), pl.col("is_new").any()).filter("is_new").sort("folded")
    return Lookalikes(groups.height, (groups["id"][0][0], groups["id"][0][1])) if groups.height else Lookalikes()
