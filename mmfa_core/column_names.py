"""What a column's name says about it: which column is the user, the item, the rating and so on."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

import polars as pl

from mmfa_core.errors import InputError

IGNORE = "ignore"  # the family of a column that is left out
FEWEST_TO_JUDGE = 20  # values, below which nearly every column is all distinct
DECLARED_TYPE = re.compile(r":(token_seq|float_seq|token|float|string|str|int|integer|double|bool)$")  # user_id:token

# For each role, ranks of names from the surest to the least sure, as `name_key` spells them. The names of one rank
# stand in one string, and two columns of one rank are ambiguous.
UsualNames = Mapping[str, Sequence[str]]

_ID_NAME = re.compile(r"(?:^|[_\W])(?i:id|uuid|sku|isbn|ean|url)$|[a-z](?:Id|ID)$")
_SAMPLE_ROWS = 1_000
_EARLIEST_TIME = 19_000_101  # as a date without separators; as a duration, 220 days of seconds


def _compounds(starts: str, ends: str) -> str:
    return " ".join(start + end for start in starts.split() for end in ends.split())


_ID = "id no number key code"
_PEOPLE = "user customer client member account visitor viewer reader reviewer shopper buyer person profile player"
_THINGS = "item movie product film book article song track video show anime game content listing recipe"
_MORE_THINGS = "stock goods prod sku variant business restaurant hotel venue place poi app news post course job offer"
_ACTS = "event order invoice purchase transaction trans sale click view visit watch play listen rating review action"
_DONE = "ordered purchased paid clicked viewed visited watched played listened reviewed occurred read added"
_USER = (
    "user userid",
    f"{_compounds(_PEOPLE, _ID)} uid",
    f"{_PEOPLE} username login",
    "email sessionid",
    *_compounds("cust household listener student subscriber steam distinct anonymous userpseudo", _ID).split(),
    *_compounds("customer buyer billing user", "email name").split(),
)
_ITEM = ("itemid", f"{_compounds(_THINGS, _ID)} iid sku asin isbn")
_MORE_ITEMS = (_compounds(_MORE_THINGS, _ID), "lineitemsku productsku itemsku", "parentasin", "ean", "upc", "barcode")
_MUSIC = ("albumid", "artistid")
_TITLE = _compounds(_THINGS, "title name")
_LINE_TITLE = (*_TITLE.split(), "lineitemname", "productdescription", "itemdescription", "description")
_DURATIONS = ("watchtime", "playtime", "listentime", "viewtime", "visittime", "time")  # or times, as the cells show
_VAGUE_EVENT = ("action", "behavior", "behaviour", "interaction", "activity", "feedback", "type")
_EVENT_WORD = (
    r"(?i)view|click|cart|basket|purchas|buy|bought|order|sale|like|watch|play|listen|read|visit|rating|return|refund"
    r"|wish|save|share|star|fav|skip|download|install|^pv$"
)

QUANTITY_NAMES = ("quantity", "qty", "lineitemquantity", "quantityordered", "orderquantity", "itemquantity", "units")
EVENT_COLUMNS: UsualNames = {
    "user": _USER,
    "item": (*_ITEM, "item", _THINGS, *_MORE_ITEMS, "title", *_MUSIC, *_LINE_TITLE, "album", "artist", "artistname"),
    "rating": (
        "rating",
        "ratings stars star starrating userrating ratingvalue bookrating movierating reviewscore reviewrating",
        "score rate overall grade vote",
        *("myrating", "yourrating", "myscore", "thumb", "thumbs", "thumbsup", "liked", "votedup", "isrecommended"),
    ),
    "timestamp": (
        "timestamp",
        "ts ratedat unixtime unixtimestamp unixreviewtime datetime eventtime ratingdate reviewdate daterated",
        "date createdat created",
        "time updatedat orderdate",
        *_compounds(_ACTS, "timestamp datetime date time ts dt").split(),
        *_compounds(_DONE, "at on date").split(),
        *_compounds("date", _DONE).split(),
        *("orderpurchasetimestamp", "timestampms", "starttime", "endtime", "tdat"),
    ),
    "event": (
        "event",
        *_compounds("event feedback action behavior behaviour interaction activity", "type name").split(),
        *_VAGUE_EVENT,
    ),
    "value": (
        *("value", "eventvalue", *QUANTITY_NAMES, "count", "counts", "cnt", "plays", "listens", "views", "clicks"),
        *_compounds("play listen view click purchase visit watch", "count counts").split(),
        *_compounds("num total times", "plays played listens views clicks purchases visits").split(),
        *_compounds("hours minutes seconds ms time", "played watched listened spent").split(),
        *("hours", "playhours", "minutes", "seconds", "duration", "playtimeforever", "watchduration", "dwelltime"),
        *(*_DURATIONS, "purchases", "visits", "frequency", "weight", "strength", "amount"),
    ),
}
ITEM_COLUMNS: UsualNames = {
    "item": (*_ITEM, "id", "item", _THINGS, "handle", *_MORE_ITEMS, *_MUSIC),
    "title": ("title", _TITLE, "name"),
    "release_date": (
        "releasedate",
        "released release publicationdate publishdate published publishedat launchdate",
        "year releaseyear publicationyear yearofpublication",
        "date",
    ),
    "genres": ("genres genre", "categories category"),
}
USER_COLUMNS: UsualNames = {"user": (*_USER[:2], "id", *_USER[2:])}
LINE_TITLE_NAMES = ("title", *_LINE_TITLE)  # of an item, in a log of events


class AmbiguousColumnsError(InputError):
    """Two columns have equally good names for one role."""

    def __init__(self, role: str, names: Sequence[str]) -> None:
        super().__init__(f"both {names[0]!r} and {names[1]!r} could be the {role}")
        self.role = role


def match_columns(frame: pl.DataFrame, usual_names: UsualNames, taken: Collection[str] = ()) -> dict[str, str]:
    """The column of each role that has one, such as `{"user": "Customer ID", "item": "sku"}`.

    No column gets two roles, and those in `taken` get none. Where a name has several meanings, the first rows decide.
    If every row is rated, a column such as `type` or `count` describes the item, and is no event or value.
    """
    free: dict[str, list[str]] = {}
    for name in frame.columns:
        if name not in taken:
            free.setdefault(name_key(name), []).append(name)
    matched: dict[str, str] = {}
    for role, ranks in usual_names.items():
        for rank in ranks:
            named = [name for key in rank.split() for name in free.get(key, ()) if name not in matched.values()]
            found = [name for name in named if _can_be(role, frame[name].head(_SAMPLE_ROWS).drop_nulls())]
            if "rating" in matched and "event" not in matched and not frame[matched["rating"]].has_nulls():
                found = [name for name in found if role != "value" and name_key(name) not in _VAGUE_EVENT]
            if len(found) > 1:
                raise AmbiguousColumnsError(role, sorted(found, key=frame.columns.index))
            if found:
                matched[role] = found[0]
                break
    return matched


def name_key(name: str) -> str:
    """`User ID`, `user_id`, `userId` and `user_id:token` are one name, and so are `Rating` and `Rating (1-5)`."""
    return re.sub(r"\(.*?\)|[\W_]+", "", DECLARED_TYPE.sub("", name[:200].lower()))


def holds_times(cells: pl.Series) -> bool:
    """Whether the cells are mostly dates, or numbers too large for a count or a duration."""
    text = _text(cells)
    is_time = (text.cast(pl.Float64, strict=False) >= _EARLIEST_TIME) | text.str.contains(r"\d[-/. ]\w+[-/., ]+\d\d")
    return 2 * is_time.sum() > len(text)


def holds_event_types(cells: pl.Series) -> bool:
    """Whether the cells are short labels, among them a usual type of event such as `view` or `purchase`."""
    text = _text(cells)
    return bool(text.str.contains(_EVENT_WORD).any() and text.str.contains(r"^\w+(?:[ :.-]\w+){0,2}$").all())


def looks_like_id_name(name: str) -> bool:
    return _ID_NAME.search(name) is not None


def is_nearly_all_distinct(distinct: int, values: int) -> bool:
    return distinct > 0.9 * values


def _can_be(role: str, cells: pl.Series) -> bool:
    key = name_key(cells.name)
    if role == "event" and key in _VAGUE_EVENT:  # a film's type is no event
        return holds_event_types(cells)
    if role == "timestamp" and key == "time":  # 12.5 is hours played
        return holds_times(cells) or not _text(cells).str.contains(r"^\d{1,4}[.,]\d*[1-9]").any()
    if (
        role == "timestamp"
        and key.endswith("time")
        and not key.endswith(("datetime", "eventtime", "unixtime", "unixreviewtime"))
    ):
        return holds_times(cells)
    if role == "value" and key not in ("value", "eventvalue", *QUANTITY_NAMES):
        return not holds_times(cells) and bool(_text(cells).str.contains(r"^[-+\d.,eE ]+$").any())
    if role == "release_date" and key in ("published", "released"):  # in a shop, a state
        return cells.is_empty() or bool(_text(cells).str.contains(r"\d\d").any())
    return True


def _text(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Duration, pl.Binary):
        return pl.Series(map(str, cells.drop_nulls()), dtype=pl.String)
    return cells.drop_nulls().cast(pl.String)
