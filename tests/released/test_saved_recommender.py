"""A file that `Recommender.save` wrote in each format still opens, and serves what it learned.

For a new format, run this file as a script, which writes one from synthetic data. Keep those of released formats.
"""

from itertools import permutations
from pathlib import Path

import polars as pl
import pytest

from mmfa import Recommender
from mmfa_core.recommender import saving, stored

FOLDER = Path(__file__).with_name("recommenders")
CURRENT = FOLDER / f"format-{saving.FORMAT}.{stored.FORMAT}.mmfa"
TEA, GARDEN = ["teapot", "tea", "cups"], ["spade", "seeds", "gloves"]


def write():
    baskets = [["teapot"], *4 * [*permutations(TEA), *permutations(GARDEN)]]
    events = pl.DataFrame(
        {"user": user, "item": item, "event": "purchase", "timestamp": 1_750_000_000 + 3600 * user + step}
        for user, basket in enumerate(baskets)
        for step, item in enumerate(basket)
    )
    titles = [f"Kitchen {item}" for item in TEA] + [f"Garden {item}" for item in GARDEN]
    items = pl.DataFrame({"item": TEA + GARDEN, "title": titles, "price": [30.0, 4, 12, 25, 2, 8]})
    FOLDER.mkdir(exist_ok=True)
    Recommender(3).fit(events, items, pl.DataFrame({"user": [0], "age": [40]})).save(CURRENT)


@pytest.mark.parametrize("path", sorted({*FOLDER.glob("*.mmfa"), CURRENT}), ids=lambda path: path.stem)
def test_a_saved_recommender_opens(path):
    model = Recommender.load(path)
    assert {entry.item for entry in model.recommend(0, 2)} == {"tea", "cups"}
    assert model.recommend_many([0], 1, where="price:<=5")["user", "item"].rows() == [(0, "tea")]
    model.add_items(pl.DataFrame({"item": ["fork", "kettle"], "title": ["Garden fork", "Kitchen kettle"]}))
    assert model.recommend(0, 1, ["fork", "kettle"])[0].item == "kettle"


if __name__ == "__main__":
    write()
