"""What a column's name says about it: which column is the user, the item, the rating and so on."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache

IGNORE = "ignore"  # the family of a column that is left out
FEWEST_TO_JUDGE = 20  # values, below which nearly every column is all distinct
DECLARED_TYPE = re.compile(r":(token_seq|float_seq|token|float|string|str|int|integer|double|bool)$")  # user_id:token

# For each role, ranks of names from the surest to the least sure, as `name_key` spells them. The names of one rank
# stand in one string, and two columns of one rank are ambiguous.
UsualNames = Mapping[str, Sequence[str]]

_ID_NAME = re.compile(r"(?:^|[_\W])(?i:id|uuid|sku|isbn|ean|url)$|[a-z](?:Id|ID)$")


def _compounds(starts: str, ends: str) -> str:
    return " ".join(start + end for start in starts.split() for end in ends.split())


_ID = "id no number key code"
_PEOPLE = "user customer member account viewer reader reviewer shopper buyer person profile player"
_THINGS = "item movie product film book article song track video show anime game content listing recipe"
_MORE_THINGS = "stock goods prod sku variant business restaurant hotel venue place poi app news post course job offer"
_ACTS = "event order invoice purchase transaction trans sale click view visit watch play listen rating review action"
_DONE = "ordered purchased paid clicked viewed visited watched played listened reviewed occurred read added"
_ORDERS = "order invoice transaction basket receipt bill ticket cart checkout"
_VISITS = (
    "sessionid",
    "session",
    "usersession",
    "usersessionid",
    "gasessionid",
    "visitid",
    "idvisit",
    "searchid",
    "srchid",
)
_VISITORS = (
    *_compounds("anonymous userpseudo visitor client distinct fullvisitor domainuser cookie device guest", _ID).split(),
    *("idvisitor", "visitor", "client", "usertoken"),
)
_USER = (
    "user userid",
    f"{_compounds(_PEOPLE, _ID)} {_compounds('id', _PEOPLE)} uid",
    _compounds("client visitor", _ID),
    f"{_PEOPLE} client visitor username login",
    "email",
    *_compounds("cust household listener student subscriber steam", _ID).split(),
    *_VISITORS,
    *_compounds("customer buyer billing user", "email name").split(),
    *_VISITS,
)
_ITEM = ("itemid", f"{_compounds(_THINGS, _ID)} {_compounds('id', _THINGS)} iid", "sku asin isbn")
_MORE_ITEMS = (
    _compounds(_MORE_THINGS, _ID),
    "lineitemsku productsku itemsku",
    "parentasin",
    "ean",
    "upc",
    "barcode",
    "objectid",
)
_MUSIC = ("albumid", "artistid")
_TITLE = _compounds(_THINGS, "title name")
_LINE_TITLE = (*_TITLE.split(), "lineitemname", "productdescription", "itemdescription", "description")
_DURATIONS = ("watchtime", "playtime", "listentime", "viewtime", "visittime", "time")  # or times, as the cells show

LINE_TITLE_NAMES = ("title", *_LINE_TITLE)  # of an item, in a log of events
ITEM_LIST_NAMES = (
    *_compounds(f"{_THINGS} sku lineitem", "s ids list idlist").split(),
    *("basket", "cart", "lines", "contents", "sequence", "history", "objectids"),
)
PRODUCT_ID_NAMES = frozenset(" ".join([*_ITEM[1:], *_MORE_ITEMS]).split())
ITEM_ID_NAMES = PRODUCT_ID_NAMES | {"itemid", "aid", *_THINGS.split()}
PERSON_ID_NAMES = frozenset(" ".join([*_USER[:3], *_VISITORS, *_VISITS]).split()) - {"client", "uid"}
SURE_EVENT_NAMES = (
    "event",
    *_compounds("event feedback action behavior behaviour interaction activity", "type name").split(),
)
VAGUE_EVENT_NAMES = ("action", "eventaction", "behavior", "behaviour", "interaction", "activity", "feedback", "type")
VAGUE_ORDER_NAMES = ("order", "id", "name")
PLAIN_VALUE_NAMES = ("value", "eventvalue")
QUANTITY_NAMES = (
    *("quantity", "qty", "lineitemquantity", "quantityordered", "qtyordered", "orderquantity", "itemquantity"),
    *("productquantity", "productqty", "units"),
)
COUNT_NAMES = (
    *("count", "counts", "cnt", "plays", "listens", "views", "clicks"),
    *_compounds("play listen view click purchase visit watch", "count counts").split(),
    *_compounds("num total times", "plays played listens views clicks purchases visits").split(),
)
REVENUE_NAMES = (
    *("revenue", "itemrevenue", "linerevenue", "productnetrevenue", "salesvalue", "salesamount", "sales"),
    *_compounds("line lineitem row", "total amount").split(),
)

EVENT_COLUMNS: UsualNames = {
    "user": _USER,
    "item": (
        *(*_ITEM, "item", _THINGS, *_MORE_ITEMS, "aid", *ITEM_LIST_NAMES),
        *("title", *_MUSIC, *_LINE_TITLE, "album", "artist", "artistname"),
    ),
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
        *("orderpurchasetimestamp", "timestampms", "starttime", "endtime", "tdat", "dateadd", "timestamps"),
    ),
    "event": (*SURE_EVENT_NAMES, *VAGUE_EVENT_NAMES),
    "value": (
        *(*PLAIN_VALUE_NAMES, *QUANTITY_NAMES, *COUNT_NAMES),
        *_compounds("hours minutes seconds ms time", "played watched listened spent").split(),
        *("hours", "playhours", "minutes", "seconds", "duration", "playtimeforever", "watchduration", "dwelltime"),
        *(*_DURATIONS, "purchases", "visits", "frequency", "weight", "strength", "amount"),
    ),
    "label": (
        *("label", "target", "y", "clk", "clickbool", "interaction", "interacted", "feedback", "response", "reward"),
        *(
            name
            for act in ("click clicked", "view viewed", "watch watched", "play played", "read", "purchase purchased")
            for name in (*act.split(), *_compounds("is has was", act).split())
        ),
        *("bought", "booked", "converted", "conversion", "accepted", "chosen", "selected", "outcome"),
    ),
    "order": (
        *_compounds(_ORDERS, _ID).split(),
        *("idorder", "order", "invoice", "transaction", "basket", "receipt", *_VISITS, "visit", "id", "name"),
    ),
    "revenue": REVENUE_NAMES,
    "price": ("unitprice", "price", "itemprice", "lineitemprice", "productprice", "salesprice", "unitpricetaxincl"),
    "visitor": _VISITORS,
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
USER_COLUMNS: UsualNames = {"user": (*_USER[:3], "id", *_USER[3:])}


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """`User ID`, `user_id`, `userId` and `user_id:token` are one name, and so are `Rating` and `Rating (1-5)`."""
    return re.sub(r"\(.*?\)|[\W_]+", "", DECLARED_TYPE.sub("", name[:200].lower()))


@lru_cache(maxsize=4096)
def path_keys(name: str) -> tuple[str, ...]:
    """The names that a path into a nested record may stand for: `cart.items.id` gives `itemid` and `id`.

    A name such as `Ship.Date` is no path, but R's way to write a space.
    """
    parent, _, leaf = name.rpartition(".")
    if not parent or not leaf[:1].isalpha() or (leaf.istitle() and leaf.isalpha()) or " " in name:
        return ()
    return name_key(parent.rpartition(".")[2]).removesuffix("s") + name_key(leaf), name_key(leaf)


@cache
def of_rank(rank: str) -> frozenset[str]:
    return frozenset(rank.split())


def looks_like_id_name(name: str) -> bool:
    return _ID_NAME.search(name) is not None


def is_nearly_all_distinct(distinct: int, values: int) -> bool:
    return distinct > 0.9 * values
