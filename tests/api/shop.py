"""A synthetic shop: customers who keep to one of three departments, and view things before they buy them."""

import numpy as np
import polars as pl

from mmfa.datasets.transfer.importing import import_frames
from tests.support import retrain

DEPARTMENTS = ("lunch bag", "scented candle", "garden gnome")
COLOURS = ("red", "green", "blue", "white")
OPENING = 1_700_000_000


def shop_frames(customers=150, products=60, seed=0):
    """(events, items, users). Product `p{n}` and customer `c{n}` belong to department n % 3."""
    rng, events = np.random.default_rng(seed), []
    for customer in range(customers):
        for visit in np.sort(rng.integers(0, 90 * 86_400, 8)).tolist():
            department = customer % 3 if rng.random() < 0.9 else rng.integers(3)
            line = {"user": f"c{customer}", "item": f"p{3 * rng.integers(products // 3) + department}"}
            events.append(line | {"event": "view", "value": None, "timestamp": OPENING + visit})
            if rng.random() < 0.5:
                quantity = float(rng.integers(1, 4))
                events.append(line | {"event": "purchase", "value": quantity, "timestamp": OPENING + visit + 60})
    items = [
        {
            "item": f"p{n}",
            "title": f"{COLOURS[n % 4]} {DEPARTMENTS[n % 3]}",
            "price": 1.5 + n,
            "colour": COLOURS[n % 4],
            "in_stock": n % 5 > 0,
            "tags": ["gift"] + ["sale"] * (n % 7 == 0),
        }
        for n in range(products)
    ]
    users = [{"user": f"c{n}", "segment": f"segment {n % 3}"} for n in range(customers)]
    return pl.DataFrame(events), pl.DataFrame(items), pl.DataFrame(users)


def open_shop(database, start):
    """A client of a server that has been trained on the shop."""
    import_frames(database, *shop_frames())
    retrain(database)
    return start(database.url)
