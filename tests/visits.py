"""A synthetic shop with times, orders and guests, and what may happen to it after a fit."""

import numpy as np
import polars as pl

USERS, ITEMS, AISLES = 300, 320, 8  # more items than are shortlisted whole
END, DAY = 1_700_000_000, 86_400
SHOPPERS = [f"u{user}" for user in range(0, USERS, 19)]


def shop_log():
    """Sixty days up to `END`. Each user keeps to one aisle, and its first items sell best.

    An order has two items that go together, a third, and the fad of those days.
    Guests alone buy `i300` with `i301`, which lie in different aisles.
    """
    rng = np.random.default_rng(0)
    order = np.arange(4 * USERS).repeat(4)
    user, times = order % USERS, END - rng.integers(0, 60 * DAY, 4 * USERS)
    item = (rng.random(len(order)) ** 2 * (ITEMS // AISLES)).astype(int) * AISLES + user % AISLES
    item[1::4] = item[::4] ^ AISLES
    item[3::4] = 280 + (END - times) // (3 * DAY)
    named = {"user": user, "item": item, "order": order}
    columns = {name: [f"{name[0]}{number}" for number in numbers] for name, numbers in named.items()}
    bought = pl.DataFrame(columns | {"event": "purchase", "timestamp": times[order].astype(float)})
    return pl.concat([bought, guest_orders(["i300", "i301"], 12, END - 30 * DAY)], how="diagonal")


def shop_items():
    names = [f"i{item}" for item in range(ITEMS)]
    return pl.DataFrame({"item": names, "title": [f"aisle{item % AISLES} model{item}" for item in range(ITEMS)]})


def happenings(users, items, event="view", start=END + 1, step=1.0, **columns):
    """Events one after another. Any column may be a single value."""
    frame = pl.DataFrame({"user": users, "item": items, "event": event} | columns)
    return frame.with_columns(pl.col("user").cast(str), timestamp=start + step * np.arange(len(frame), dtype=float))


def crowd(item, size=60, event="purchase", name="fan", **options):
    """So many new users, each with one event."""
    return happenings([f"{name}{n}" for n in range(size)], item, event, **options)


def guest_orders(items, count, start):
    orders = [f"g{start}-{n}" for n in range(count) for _ in items]
    lines = happenings(None, items * count, "purchase", order=orders)
    return lines.with_columns(timestamp=start + np.arange(count, dtype=float).repeat(len(items)))


def crawl(count, items=200, start=END + 1):
    """One visitor goes round and round the first items."""
    return happenings("crawler", [f"i{n * 7 % items}" for n in range(count)], start=start, step=1 / 64)
