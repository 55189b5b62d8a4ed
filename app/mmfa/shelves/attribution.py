"""Last-click attribution: which purchases stand after returns, and which list each is credited to.

All here is a function of a user's events as they are now. So it does not matter in which order they arrived, and
after a merge, a deletion or a late event, the user is simply worked out again.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from operator import attrgetter

from mmfa.store.shelves.clicks import Click, ShopEvent
from mmfa.store.shelves.totals import REVENUE_UNITS
from mmfa.store.tables import GUEST

_LARGEST_REVENUE = 1e10  # of one line; beyond it, a mistyped amount would spoil the sums' exactness for good
_time = attrgetter("time")


@dataclass
class Purchase:
    """What is left of one after its returns."""

    event: ShopEvent
    time: float
    quantity: float
    revenue: int  # in `REVENUE_UNITS`

    @property
    def count(self) -> int:
        """It counts as one until all of it is returned."""
        return int(self.quantity > 0)


def net_purchases(events: Iterable[ShopEvent]) -> list[Purchase]:
    """The purchases, less their returns. A return of something that is not among them is left out."""
    by_item: defaultdict[object, list[Purchase]] = defaultdict(list)
    timed = [(_latest_moment(event.time), event) for event in events if event.kind and event.time is not None]
    for time, event in sorted(timed, key=lambda pair: (pair[0], _is_return(pair[1]))):
        earlier = by_item[_buyer_and_item(event)]
        if _is_return(event):
            _take_back(event, earlier)
        else:
            earlier.append(Purchase(event, time, event.quantity or 1, _in_units(event.revenue or 0)))
    return [purchase for purchases in by_item.values() for purchase in purchases]


def credit_clicks(events: Iterable[ShopEvent], purchases: Iterable[Purchase], window_seconds: float) -> set[Click]:
    """The clicks, each with the purchases for which it is the buyer's latest click on that item within the window."""
    credited: dict[tuple[int, str | None, int], list[Purchase]] = {}
    timed_clicks = defaultdict(list)
    for event in events:
        if event.clicked_list and not _is_return(event):
            credited[event.user_key, event.clicked_list, event.item_key] = []
            if event.time is not None:
                timed_clicks[_buyer_and_item(event)].append(event)
    for clicks in timed_clicks.values():
        clicks.sort(key=_time)

    for purchase in purchases:
        clicks = timed_clicks.get(_buyer_and_item(purchase.event), [])
        if earlier := bisect_right(clicks, purchase.time, key=_time):
            latest = clicks[earlier - 1]
            if _time(purchase.event) - _time(latest) <= window_seconds:
                credited[latest.user_key, latest.clicked_list, latest.item_key].append(purchase)
    return {Click(user, str(list_id), item, *add_up(own)) for (user, list_id, item), own in credited.items()}


def add_up(purchases: Iterable[Purchase]) -> tuple[int, int]:
    """Their number and their revenue."""
    listed = list(purchases)
    return sum(purchase.count for purchase in listed), sum(purchase.revenue for purchase in listed)


def _is_return(event: ShopEvent) -> bool:
    is_negative = (event.quantity or 0) < 0 or (event.revenue or 0) < 0
    return event.kind == "return" or (event.kind == "purchase" and is_negative)


def _take_back(returned: ShopEvent, earlier: list[Purchase]) -> None:
    """From the purchases in the same order, or else from the latest ones, and never more than was bought.

    A return that gives only a quantity or only money takes the other in proportion. With neither, it is of one whole
    purchase.
    """
    same_order = [purchase for purchase in earlier if returned.order and purchase.event.order == returned.order]
    quantity, money = abs(returned.quantity or 0), abs(_in_units(returned.revenue or 0))
    for purchase in reversed(same_order or earlier):
        if not purchase.count:
            continue
        if returned.quantity:
            share_wanted = quantity / purchase.quantity
        else:
            share_wanted = money / purchase.revenue if money and purchase.revenue else 1
        share = min(share_wanted, 1)
        refund = min(money, purchase.revenue) if returned.revenue else round(share * purchase.revenue)
        quantity, money = quantity - share * purchase.quantity, money - refund
        purchase.quantity, purchase.revenue = (1 - share) * purchase.quantity, purchase.revenue - refund
        if share_wanted <= 1:
            return


def _buyer_and_item(event: ShopEvent) -> tuple[int, str | None, int]:
    """Guests are told apart by their orders."""
    return event.user_key, event.order if event.user_key == GUEST else None, event.item_key


def _latest_moment(time: float) -> float:
    """A shop's order is often stamped in whole seconds, and must not seem to come before a click in that second."""
    return math.nextafter(time + 1, time) if time.is_integer() else time


def _in_units(revenue: float) -> int:
    return round(max(-_LARGEST_REVENUE, min(revenue, _LARGEST_REVENUE)) * REVENUE_UNITS)
