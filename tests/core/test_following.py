"""The library follows the log, and no one visitor steers it. All data is synthetic."""

import io
import math
import pickle

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmfa import Recommender
from mmfa_core.errors import InputError
from mmfa_core.recommender import LONG_LOG, Digest, Events, Tail, as_votes
from mmfa_core.recommender.constants import DIGEST_EVENTS, TAIL_LENGTH, VOTES_A_USER
from tests.visits import (
    DAY,
    END,
    ITEMS,
    SHOPPERS,
    USERS,
    crawl,
    crowd,
    guest_orders,
    happenings,
    shop_items,
    shop_log,
)

YEAR_2005, YEAR_2099 = 1_110_000_000, 4_080_000_000


@pytest.fixture(scope="module")
def pickled():
    return pickle.dumps(fitted())


@pytest.fixture
def model(pickled):
    return pickle.loads(pickled)


def fitted(*more):
    return Recommender(factors=8).fit(pl.concat([shop_log(), *more], how="diagonal"), shop_items())


def names(entries):
    return [entry.item for entry in entries]


def lists(model, **options):
    return [names(model.recommend(user, at=END + DAY, **options)) for user in SHOPPERS]


def overlaps(before, after):
    return [len(set(one) & set(other)) for one, other in zip(before, after, strict=True)]


def votes_from(rows):
    times, users, items, orders, weights, ratings = np.array(rows, float).reshape(-1, 6).T
    return as_votes(users=users, items=items, times=times, weights=weights, ratings=ratings, orders=orders)


def arrived(votes, rng, batches, until=math.inf):
    tail = Tail()
    for batch in np.array_split(rng.permutation(len(votes)), batches):
        tail = tail.update(votes.take(batch), until)
    return tail


few = st.integers(0, 2)
meanings = st.sampled_from([(1, np.nan), (0.3, np.nan), (-1, np.nan), (3, np.nan), (1, 1.0)])
small_logs = st.lists(
    st.builds(lambda *row: (*row[:4], *row[4]), few, st.integers(-1, 1), few, few, meanings), min_size=8
)


@given(small_logs, st.integers(1, 9), st.integers(0, 99))
def test_the_tail_is_the_same_in_any_order_of_arrival(rows, batches, seed):
    votes = votes_from([*rows, (1, 0, 0, 0, 1, np.nan), (1, 0, 0, 0, 1, 1.0)])
    early = arrived(votes, np.random.default_rng(seed), batches, until=1)
    assert early.votes.tobytes() == Tail().update(votes, 1).votes.tobytes()
    assert early.update(votes[:0]).votes.tobytes() == Tail().update(votes).votes.tobytes()


@pytest.mark.parametrize("distinct_times", [1, 7, 10**9])
def test_a_full_tail_holds_the_latest_votes_in_any_order_of_arrival(distinct_times):
    rng, count = np.random.default_rng(distinct_times), 2 * TAIL_LENGTH
    users, items = (rng.random(count) ** 3 * 3000).astype(int), rng.integers(0, 2000, count)
    log = pl.DataFrame({"time": rng.integers(0, distinct_times, count), "user": users, "item": items})
    latest = log.sort(pl.all()).unique(["user", "item"], keep="last", maintain_order=True)
    allowed = latest.filter(pl.int_range(pl.len(), 0, -1).over("user") <= VOTES_A_USER)
    expected = allowed.filter(pl.col("time") > allowed["time"][-TAIL_LENGTH - 1])
    assert len(log) > len(latest) > len(allowed) > len(expected)

    votes = votes_from(np.column_stack([log, np.tile([0, 1, np.nan], (count, 1))]))
    for batches in (1, 3, 40):
        np.testing.assert_array_equal(pl.DataFrame(arrived(votes, rng, batches).counting())[log.columns], expected)


def test_a_flood_of_votes_from_the_future_does_not_crowd_out_one_that_is_nearly_due():
    flood = votes_from([(YEAR_2099 + n, n, 0, 0, 1, np.nan) for n in range(11_000)])
    tail = Tail().update(flood, END).update(votes_from([(END + 5, 1, 7, 0, 1, np.nan)]), END)
    assert (len(tail.votes), tail.next_due) == (0, END + 5)
    assert tail.update(flood[:0], END + 5).votes["item"].tolist() == [7]


def test_a_new_item_counts_everywhere_from_its_first_events(model):
    buyers = [f"u{user}" for user in range(USERS) if f"u{user}" not in SHOPPERS][:200]
    model.update(happenings(np.repeat(buyers, 2), ["i319", "kettle"] * len(buyers), "purchase"))
    assert "kettle" in names(model.trending(n=2))
    assert names(model.together("i319", n=1)) == ["kettle"]
    assert "kettle" in names(model.similar("i319"))
    assert sum("kettle" in own for own in lists(model)) > len(SHOPPERS) / 2


def test_lists_read_the_moment_of_asking(model):
    model.update(happenings("u0", ["i1", "i9"]))
    just_after, next_year = (model.recommend("u0", at=at) for at in (END + 2, END + 365 * DAY))
    assert model.recommend("u0") == just_after != next_year


@pytest.mark.parametrize(("event", "columns"), [("view", {}), ("rating", {"rating": 5.0})])
def test_repeating_an_event_adds_nothing(pickled, event, columns):
    repeats = happenings("bot", ["i319"] * 200, event, **columns)
    once, often = pickle.loads(pickled).update(repeats[-1:]), pickle.loads(pickled).update(repeats)
    assert often.trending(ITEMS) == once.trending(ITEMS)
    assert "i319" not in names(often.trending(50))
    assert lists(often) == lists(once)


def test_a_crawler_and_a_stuck_script_steer_nobody_before_or_after_a_retrain(model):
    before, floods = lists(model), [crawl(200_000), happenings("bot", ["i319"] * 10_000)]
    for flooded in (model.update(pl.concat(floods)), fitted(*floods)):
        assert np.mean(overlaps(before, lists(flooded))) >= 7
        assert "i319" not in names(flooded.recommend("newcomer") + flooded.trending())


@pytest.mark.parametrize(("start", "is_news"), [(YEAR_2005, False), (YEAR_2099, False), (END, True)])
def test_an_event_counts_at_its_own_time(model, start, is_news):
    model.update(crowd("i319", start=start))
    assert ("i319" in names(model.trending())) == is_news


@pytest.fixture(scope="module")
def films():
    """Whoever has seen a film has seen its sequel. Each pair has its own fans, who rate it well."""
    rng = np.random.default_rng(0)
    seen = [(user, film) for user in range(200) for film in rng.choice(30, 6, replace=False)]
    rows = [(f"u{user}", f"{film}{part}") for user, film in seen for part in "ab"]
    log = happenings(*zip(*rows, strict=True), start=END - DAY, rating=rng.choice([2.0, 3, 4, 4, 5], len(rows)))
    return pickle.dumps(Recommender(factors=8).fit(log.drop("event")))


@pytest.mark.parametrize("stars", [1, 5])
def test_only_a_good_rating_is_a_vote_and_leads_to_the_sequel(films, stars):
    model = pickle.loads(films)
    model.update(happenings("critic", ["3a", "4a"], rating=stars).drop("event"))
    assert {"3b", "4b"} & set(names(model.recommend("critic"))) == ({"3b", "4b"} if stars == 5 else set())
    model.update(crowd("premiere", rating=stars).drop("event"))
    assert ("premiere" in names(model.trending())) == (stars == 5)


@pytest.mark.parametrize("stars", [1, 5])
def test_a_model_that_has_seen_no_rating_takes_them_for_stars(model, stars):
    model.update(crowd("i319", event="rating", rating=stars))
    assert ("i319" in names(model.trending())) == (stars == 5)


def test_a_model_that_has_seen_no_rating_reads_one_star_as_no_liking(model):
    model.update(happenings(["fan", "critic"], "i16", "rating", rating=[5.0, 1.0]))
    assert "i24" in names(model.recommend("fan", 3))
    assert names(model.recommend("critic", repeats=True)) == names(model.recommend(exclude=["i16"]))


@pytest.mark.parametrize(("ratings", "is_shunned"), [([1.0], True), ([5.0], False), ([1.0, 5.0], False)])
def test_a_sequel_that_is_known_by_its_title_alone_is_shunned_too(ratings, is_shunned):
    """Unless the user liked another film of the series."""
    rng = np.random.default_rng(0)
    users, seen = np.arange(200).repeat(6), np.concatenate([rng.choice(30, 6, replace=False) for _ in range(200)])
    log = happenings(users, seen, start=END - DAY, rating=rng.integers(1, 6, len(seen))).drop("event")
    titles = ["Space Otters", "Space Otters Return", *(f"Film{n} Word{n}" for n in range(2, 30)), "Space Otters 3"]
    model = Recommender(factors=4).fit(log, pl.DataFrame({"item": range(31), "title": titles}))
    model.update(crowd(30, 20, rating=5.0).drop("event"))
    model.update(happenings("critic", list(range(len(ratings))), rating=ratings).drop("event"))
    assert ("30" not in names(model.recommend("critic"))) == is_shunned
    (words,) = (each for each in model.explain("critic", 30).signals if each.name == "words")
    assert (words.share < -3) == is_shunned
    assert {word for word, _ in words.words} == {"space", "otters"}


@pytest.mark.parametrize("item", ["i2", "i150", "i319"])
def test_more_votes_never_lower_a_score(model, item):
    scores = []
    for size in (1, 1, 2, 5, 20, 100):
        model.update(crowd(item, size, name=f"crowd{len(scores)}-", step=0.0, start=END + len(scores) + 1))
        scores.append(model.recommend_many(SHOPPERS, candidates=[item], at=END + 60)["score"])
    assert (np.diff(scores, axis=0) > 0).all()


def test_a_rating_that_is_replaced_leaves_the_trend(films):
    model = pickle.loads(films).update(crowd("premiere", rating=5).drop("event"))
    assert names(model.trending(1)) == ["premiere"]
    assert "premiere" not in names(model.update(crowd("premiere", rating=1).drop("event")).trending(50))


@pytest.mark.parametrize(("returned", "is_offered"), [(1, True), (48, False)])
def test_only_returning_all_that_was_bought_is_a_dislike(model, returned, is_offered):
    model.update(happenings("ann", "i0", ["purchase", "return"], value=[48, returned]))
    assert bool(model.recommend("ann", candidates=["i0"], repeats=True)) == is_offered


def test_guests_orders_say_what_goes_together_but_set_no_trend(model):
    assert names(model.together("i300", 1)) == ["i301"]
    assert "i301" in set(names(model.recommend("u2", basket=["i300"]))) - set(names(model.recommend("u2")))
    assert "i315" not in names(model.recommend("u2", basket=["i310"]))
    model.update(guest_orders(["i310", "i315"], 40, END + 1))
    assert names(model.together("i310", 1)) == ["i315"]
    assert "i315" in names(model.recommend("u2", basket=["i310"]))
    assert "i315" not in names(model.trending(50))


def test_one_visitor_links_nothing(model):
    model.update(happenings("bot", ["i310", "i315"] * 100, order=[str(n // 2) for n in range(200)]))
    assert model.together("i310", candidates=["i315"])[0].score < 1e-4
    assert "i315" not in names(model.similar("i310"))


def test_a_basket_is_never_offered_and_its_unknown_items_are_passed_over(model):
    listed = model.recommend("u0", ITEMS, repeats=True, basket=["i0", "i8"])
    assert set(shop_items()["item"]) - set(names(listed)) == {"i0", "i8"}
    assert model.recommend("u0", ITEMS, repeats=True, basket=["i0", "nothing", "i8", "i8"]) == listed
    assert model.recommend("u0", basket=["nothing"]) == model.recommend("u0")


@pytest.mark.parametrize(
    ("exclude_event", "left_out"),
    [
        ((), {"i0", "i1", "i2", "i3"}),
        ("purchase", {"i0", "i1", "i3"}),
        ("Purchase:90d", {"i1", "i3"}),
        (["purchase:1.5h", "view:10m"], {"i2", "i3"}),
        ("view:59s", {"i3"}),
    ],
)
def test_exclude_event_leaves_out_only_those_ways_and_the_dislikes(model, exclude_event, left_out):
    had = happenings("ann", ["i0", "i1", "i2", "i3"], ["purchase", "purchase", "view", "dislike"])
    model.update(had.with_columns(timestamp=END - np.array([100 * DAY, DAY, 60, 200 * DAY])))
    listed = model.recommend("ann", ITEMS, exclude_event=exclude_event, at=END)
    assert set(shop_items()["item"]) - set(names(listed)) == left_out


@pytest.fixture
def busy(model):
    """After a launch, guests' orders, and events that are dated ahead."""
    launch = happenings(np.repeat([f"u{user}" for user in range(100, 160)], 2), ["i0", "kettle"] * 60, "purchase")
    ahead = crowd("i319", start=YEAR_2099)
    return model.update(launch).update(guest_orders(["i310", "i315"], 20, END + 200)).update(ahead)


def everything_listed(model):
    around = [find(item) for find in (model.similar, model.together) for item in ("kettle", "i310")]
    asked = [model.recommend(user, basket=basket) for user in ("u0", "u100", "fan0") for basket in ([], ["i310"])]
    return [model.trending(), *around, *asked]


def test_a_saved_or_pickled_model_lists_the_same_and_goes_on_following(busy):
    busy.save(file := io.BytesIO())
    copies = Recommender.load(io.BytesIO(file.getvalue())), pickle.loads(pickle.dumps(busy))
    for more in (crowd("i5", 1), happenings(["u100", "fan0", "zoe"], ["kettle", "i4", "toaster"], start=END + 500)):
        expected = everything_listed(busy.update(more))
        assert [everything_listed(copy.update(more)) for copy in copies] == [expected] * 2


def test_events_give_the_same_lists_one_by_one_in_reverse_as_all_at_once(pickled):
    more = pl.concat([happenings(SHOPPERS * 2, [f"i{n % 5}" for n in range(32)]), crowd("i7", 8, start=END + 50)])
    at_once, in_reverse = pickle.loads(pickled).update(more), pickle.loads(pickled)
    for event in more.reverse().iter_slices(1):
        in_reverse.update(event)
    assert in_reverse.recommend_many(SHOPPERS).equals(at_once.recommend_many(SHOPPERS))


@pytest.mark.parametrize(
    ("basket", "item", "signal"),
    [([], "kettle", "live trend"), ([], "kettle", "live transitions"), (["i310"], "i315", "together")],
)
def test_explanations_are_exact_with_live_signals_and_baskets(busy, basket, item, signal):
    occasion = {"basket": basket, "at": END + 600}
    busy.update(happenings("u1", ["i0"], start=END + 300))
    for entry in busy.recommend("u1", ITEMS, **occasion)[::40] + busy.recommend("u1", candidates=[item], **occasion):
        shares = {each.name: each.share for each in busy.explain("u1", entry.item, **occasion).signals}
        assert sum(shares.values()) == pytest.approx(math.log(entry.score), abs=1e-3)
    assert shares[signal] > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.update([("u0", "i0")]), "events"),
        (lambda model: model.update(pl.DataFrame({"user": ["zoe"]})), "item"),
        (lambda model: model.update(pl.DataFrame({"user": ["zoe", "u0"], "item": ["toaster", None]})), "item"),
        (lambda model: model.recommend("u0", at="soon"), "at: "),
        (lambda model: model.recommend("u0", at=math.nan), "at: "),
        (lambda model: model.recommend("u0", exclude_event="view:10 minutes"), "as in 'view:10m'"),
        (lambda model: model.recommend("u0", exclude_event="view:-1d"), "no duration"),
        (lambda model: model.recommend("u0", exclude_event=":1d"), "names no type"),
        (lambda model: model.recommend("u0", exclude_event=[90]), "not text"),
        (lambda model: model.together("nothing"), "no item 'nothing'"),
        (lambda model: Recommender().update(crowd("i0")), "call fit first"),
    ],
)
def test_bad_input_is_refused_by_its_cause_and_changes_nothing(model, call, message):
    before = model.trending(ITEMS + 1), model.recommend("u0")
    with pytest.raises(InputError, match=message):
        call(model)
    assert (model.update(crowd("i0")[:0]).trending(ITEMS + 1), model.recommend("u0")) == before


def test_an_event_with_neither_user_nor_order_is_left_out_with_a_warning(model, caplog):
    model.update(happenings([None, "zoe"], ["kettle", "toaster"]))
    assert "neither a user nor an order: 1" in caplog.text
    assert names(model.trending(candidates=["kettle", "toaster"])) == ["toaster"]


@pytest.mark.parametrize("seed", range(3))
def test_a_digest_is_the_same_however_the_log_came(seed):
    rng, count = np.random.default_rng(seed), LONG_LOG + 3000
    types = rng.choice(4, count, p=[0.01, 0.9, 0.089, 0.001])
    columns = {
        "items": rng.integers(0, 300, count),
        "times": rng.permutation(count).astype(float),
        "types": types,
        "weights": np.array([1, 0.3, 1, -1])[types],
        "values": np.where(types == 2, rng.integers(1, 9, count), np.nan),
        "ratings": np.where(types == 0, rng.integers(1, 6, count), np.nan),
    }

    def digest_in(*parts):
        digest = Digest.of(Events.of_none())
        for part in parts:
            own = {name: column[part] for name, column in columns.items()}
            digest = digest.extended(Events.of_entries(np.zeros(len(part)), user_count=1, **own))
        return digest.events

    at_once = digest_in(np.arange(count))
    np.testing.assert_equal(vars(digest_in(*np.array_split(rng.permutation(count), 40))), vars(at_once))
    assert set(at_once.items) == set(columns["items"])
    assert len(at_once.items) <= DIGEST_EVENTS + 4 * 300


def test_a_very_long_log_is_ranked_from_its_end_and_still_bars_all_that_it_held(model):
    long_ago = happenings(
        "crawler",
        ["i250", "i251", "i252", "i252", "i252"],
        ["view", "dislike", "purchase", "purchase", "return"],
        start=END - 100 * DAY,
        value=[None, None, 48, 1, 1],
    )
    model.update(long_ago).update(crawl(LONG_LOG))

    def left_out(**options):
        return set(shop_items()["item"]) - set(names(model.recommend("crawler", ITEMS, **options)))

    crawled = {f"i{n}" for n in range(200)}
    assert left_out() == crawled | {"i250", "i251", "i252"}
    assert left_out(repeats=True) == {"i251"}
    assert left_out(exclude_event="purchase") == {"i251", "i252"}
    assert left_out(exclude_event="view:99d") == crawled | {"i251"}
    assert names(model.similar("i0", candidates=["i250", "i251"], user="crawler")) == ["i250"]
    assert {each.name for each in model.explain("crawler", "i300").because} == crawled | {"i252"}

    model.update(happenings("crawler", ["i260", "i261"], start=END + DAY))
    assert left_out() == crawled | {"i250", "i251", "i252", "i260", "i261"}
    together = model.recommend_many(["u0", "crawler", "u1"]).filter(user="crawler")
    assert together["item", "score", "rating", "sd"].rows() == model.recommend("crawler")
