"""Finding items by their titles, years and ids.

It is done here and not in SQL, because what a database takes for a letter or a capital depends on its locale.
"""

from __future__ import annotations

import threading

import polars as pl
import sqlalchemy as sa

from mmfa.store.catalogue.titles import TITLE_COLUMNS, changed_titles, deleted_keys
from mmfa.store.database import read_state
from mmfa_core.arrays import Integers

_WORD = r"[\p{L}\p{N}\p{M}]+"
_PUNCTUATION = r"[^\p{L}\p{N}\p{M}\s]+"
_ACCENT = "[\u0300-\u036f]"  # other scripts' combining marks are vowels, and stay
_BRACKETED = r"\([^()]*\)"  # a year, or another name: "Up (2009)"
# Letters that Unicode does not split into a plain letter and an accent.
_PLAIN_LETTERS = {
    "ß": "ss",
    "æ": "ae",
    "œ": "oe",
    "ø": "o",
    "ł": "l",
    "đ": "d",
    "ð": "d",
    "þ": "th",
    "ı": "i",
    "ς": "σ",
}


class TitleIndex:
    """A worker's copy of the items' ids and titles. The first search reads it, and later ones read what has changed."""

    def __init__(self) -> None:
        self._entries = _as_entries(TITLE_COLUMNS.to_frame())
        self._revision = -1
        self._renewal = threading.Lock()

    def search(self, connection: sa.Connection, text: str) -> Integers:
        """The keys of the items that have `text` in their id, or each of its words in their title or as their year."""
        typed = pl.select(_folded(pl.lit(text.strip()))).item()
        words = pl.select(pl.lit(typed).str.extract_all(_WORD)).item().to_list()
        entries = self._current(connection)
        is_in_id = pl.col("id").str.contains(typed or text, literal=True)
        has_words = pl.col("key").is_in(_keys_with_all(entries, words or [typed or text]).implode())
        found = entries.filter(is_in_id | has_words)
        return found.sort(_distances(typed, words), nulls_last=True)["key"].to_numpy()

    def _current(self, connection: sa.Connection) -> pl.DataFrame:
        with self._renewal:
            revision = read_state(connection)[0]
            if self._revision < revision:
                changed = pl.concat(map(_as_entries, changed_titles(connection, self._revision)))
                outdated = [*changed["key"], *deleted_keys(connection, self._revision)]
                if outdated:  # most revisions only add events
                    kept = self._entries.filter(~pl.col("key").is_in(outdated))
                    self._entries = pl.concat([kept, changed], rechunk=True)
                self._revision = revision
            return self._entries


def _folded(text: pl.Expr) -> pl.Expr:
    """In lower case, without accents."""
    return text.str.normalize("NFKD").str.to_lowercase().str.replace_all(_ACCENT, "").str.replace_many(_PLAIN_LETTERS)


def _as_entries(items: pl.DataFrame) -> pl.DataFrame:
    entries = items.select(
        "key",
        id=_folded(pl.col("id")),
        title=_folded(pl.col("title").fill_null("")),
        year=pl.col("release_date").fill_null("").str.head(4),
    )
    # "wall·e" becomes "walle", in which "walle", and both words of "wall-e", are found.
    return entries.with_columns(unpunctuated=pl.col("title").str.replace_all(_PUNCTUATION, ""))


def _keys_with_all(entries: pl.DataFrame, words: list[str]) -> pl.Series:
    for word in sorted(set(words), key=len, reverse=True):  # the longest leaves the fewest to look through
        is_in_title = pl.any_horizontal(pl.col("unpunctuated", "title").str.contains(word, literal=True))
        entries = entries.filter(is_in_title | (pl.col("year") == word))
    return entries["key"]


def _distances(typed: str, words: list[str]) -> list[pl.Expr]:
    """What to sort the matches by, the weightiest first. In each, less is nearer, and so False is nearer than True."""
    title_words = pl.col("title").str.extract_all(_WORD)
    main_words = pl.col("title").str.replace_all(_BRACKETED, " ").str.extract_all(_WORD)
    is_whole_title = main_words.list.join("") == "".join(words)
    words_found = pl.concat_list(title_words, "year").list.set_intersection(pl.lit(words, pl.List(pl.String)))
    has_whole_words = words_found.list.len() == len(set(words))
    return [
        pl.col("id") != typed,
        pl.col("title") != typed,
        ~is_whole_title,
        pl.when(has_whole_words).then(main_words.list.len()),  # "Matrix, The" before "Matrix Reloaded, The"
        ~pl.col("id").str.starts_with(typed),
        ~pl.col("title").str.starts_with(typed),
        pl.col("key"),
    ]
