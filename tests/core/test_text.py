"""New items from their text and new users from their attributes, on a synthetic shop with three departments."""

import numpy as np
import polars as pl
import pytest

from mmfa import Recommender
from mmfa_core.recommender.side.words import words_of

ENGLISH = ("lunch bag", "garden lantern", "birthday card")
PATTERNS = ("red", "striped", "floral", "vintage", "nordic", "dotted", "plain")
OLD, NEW = 90, [100, 101, 102]


@pytest.fixture(scope="module")
def events():
    """Item n and user n are of department n % 3."""
    rng = np.random.default_rng(0)
    pairs = [(user, 3 * place + user % 3) for user in range(300) for place in rng.choice(OLD // 3, 6, False).tolist()]
    return pl.DataFrame(pairs, ["user", "item"], orient="row")


def catalogue(kinds, form="{pattern} {kind}", column="title"):
    texts = [form.format(pattern=PATTERNS[item % 7], kind=kinds[item % 3], item=item) for item in range(OLD)]
    return pl.DataFrame({"item": range(OLD), column: texts})


def firsts_among_the_new(model):
    return model.recommend_many([0, 1, 2], 1, NEW)["item"].to_list()


@pytest.mark.parametrize(
    ("kinds", "form", "new"),
    [
        (ENGLISH, "{pattern} {kind}", "{}, purple otters"),
        (("ланч бокс", "садовый фонарь", "открытка"), "{pattern} {kind}", "Новинка: {}"),
        (("午餐袋", "花园灯笼", "生日贺卡"), "经典{kind}特价", "紫色水獭{}"),
        (("กระเป๋าอาหาร", "โคมไฟสวน", "การ์ดวันเกิด"), "{kind}ใหม่", "สีม่วง{}"),
        (("टिफ़िन थैला", "बगीचे लालटेन", "जन्मदिन कार्ड"), "{pattern} {kind}", "नया {}"),
    ],
    ids=["English", "Russian", "Chinese", "Thai", "Hindi"],
)
def test_a_title_in_any_script_places_a_new_item(events, kinds, form, new):
    model = Recommender(8).fit(events, catalogue(kinds, form))
    model.add_items(pl.DataFrame({"item": NEW, "title": [new.format(kind.upper()) for kind in kinds]}))
    assert firsts_among_the_new(model) == NEW
    assert all(int(entry.item) % 3 == 1 for entry in model.similar(101, 5))


def test_a_description_in_html_is_read_for_its_words(events):
    form = '<div class="x"><p>Number {item} is a {pattern} <b>{kind}</b> that will last &amp; last</p></div>'
    model = Recommender(8).fit(events, catalogue(ENGLISH, form, "description"))
    model.add_items(pl.DataFrame({"item": NEW, "description": [f"<div><b>{kind}</b></div>" for kind in ENGLISH]}))
    assert firsts_among_the_new(model) == NEW
    assert {word for signal in model.explain(0, 100).signals for word, _ in signal.words} == {"lunch", "bag"}


def test_markup_is_no_words():
    assert words_of('<style>p {color: red}</style><a href="x">Caf&eacute;</a><br/>5 < 60') == ["café", "60"]


def test_a_changed_title_counts_at_once(events):
    model = Recommender(8).fit(events, catalogue(ENGLISH)).add_items(pl.DataFrame({"item": NEW, "title": ENGLISH}))
    model.add_items(pl.DataFrame({"item": NEW, "title": ENGLISH[::-1]}))
    assert firsts_among_the_new(model) == NEW[::-1]


def test_a_new_item_reaches_ordinary_lists_of_those_who_buy_its_kind(events):
    model = Recommender(8).fit(events, catalogue(ENGLISH))
    lists = model.add_items(pl.DataFrame({"item": [100], "title": ["Lunch bag, purple otters"]})).recommend_many(n=25)
    reached = lists.filter(item=100)["user"]
    assert len(reached) > 50
    assert (reached % 3 == 0).all()


@pytest.mark.parametrize("title", [None, "", "   ", "<p></p>", "qwzx vbnm", "!!!"])
def test_text_that_says_nothing_is_no_text(events, title):
    model = Recommender(8).fit(events, catalogue(ENGLISH))
    model.add_items(pl.DataFrame({"item": [100, 101], "title": pl.Series([title, None], dtype=pl.String)}))
    first, second = model.recommend(0, candidates=[100, 101])
    assert first.score == pytest.approx(second.score)


@pytest.mark.parametrize("with_ratings", [False, True])
def test_a_new_users_list_follows_their_attributes_until_their_events_take_over(events, with_ratings):
    users = pl.DataFrame({"user": range(303), "role": [("cook", "gardener", "writer")[n % 3] for n in range(303)]})
    events = events.with_columns(rating=4 + pl.col("item") % 2) if with_ratings else events
    model = Recommender(8).fit(events, users=users)
    for user in (300, 301, 302):
        assert {int(entry.item) % 3 for entry in model.recommend(user)} == {user % 3}
    assert {int(entry.item) % 3 for entry in model.recommend(300, 5, history=[1, 4, 7, 10, 13, 16])} == {1}
