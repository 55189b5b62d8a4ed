"""What an import does to the database, and the way back out."""

import csv
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmfa.api.item_schemas import NewItem
from mmfa.datasets import staging
from mmfa.datasets.export import export
from mmfa.datasets.importing import import_frames
from mmfa.domain.scale import rating_scale
from mmfa.errors import InvalidInputError
from mmfa.store import bulk
from mmfa.store.database import Database, read_state
from mmfa.store.items import add_items
from mmfa.store.ratings import Rating, store_ratings
from tests.support import contents, import_files, two_tastes

INPUTS = Path(__file__).with_name("inputs")
RATINGS, ITEMS = INPUTS / "ratings-clean.csv", INPUTS / "items-clean.csv"


def test_the_counts_are_true_and_a_second_import_changes_nothing(database, tmp_path):
    report = import_files(database, ratings=INPUTS / "ratings-repeated.csv")
    assert (report.ratings, report.users, report.items, report.added, report.repeated) == (6, 3, 3, 6, 1)
    assert report.items_without_side_information == 3
    assert import_files(database, items=ITEMS).items_without_side_information == 0
    with database.read() as connection:
        before = contents(database), read_state(connection)
    assert not import_files(database, ratings=RATINGS, items=ITEMS).changed
    with database.read() as connection:
        assert (contents(database), read_state(connection)) == before

    (tmp_path / "more.csv").write_text("user,item,rating,time\nanna,7,5,2025-01-01\nNA,7,1,2001-01-01\nzed,7,1,\n")
    report = import_files(database, ratings=tmp_path / "more.csv")
    assert (report.added, report.replaced, report.outdated, report.users_added) == (1, 1, 1, 1)
    assert [contents(database)[0][user, "7"][0] for user in ("anna", "NA", "zed")] == [5, 4, 1]


def test_ratings_and_items_can_come_in_either_order(database, tmp_path):
    import_files(database, ratings=RATINGS)
    import_files(database, items=ITEMS)
    with Database(str(tmp_path / "other.db")) as other:
        import_files(other, items=ITEMS)
        import_files(other, ratings=RATINGS)
        assert contents(other) == contents(database)


def test_a_bad_row_stores_nothing_unless_it_may_be_skipped(database):
    with pytest.raises(InvalidInputError, match=r"line 5.*rating.*'five'"):
        import_files(database, ratings=INPUTS / "ratings-bad-row.csv", items=ITEMS)
    assert contents(database) == ({}, {})
    report = import_files(database, ratings=INPUTS / "ratings-bad-row.csv", skip_bad_rows=True)
    assert (report.ratings, report.skipped, len(contents(database)[0])) == (6, 1, 6)


def test_the_path_for_large_files_stores_the_same(database, monkeypatch):
    monkeypatch.setattr(staging, "PART_ROWS", 300)
    monkeypatch.setattr(bulk, "_FEWEST_FOR_REBUILD", 100)
    ratings = two_tastes()[0]
    assert import_frames(database, ratings.sample(fraction=1, shuffle=True, seed=0)).added == ratings.height
    assert contents(database)[0] == {(user, item): (rating, None) for user, item, rating in ratings.rows()}


def test_the_scale_is_the_smallest_usual_one_or_the_setting(database, monkeypatch):
    def scale_after(rating):
        import_frames(database, pl.DataFrame({"user": ["a"], "item": ["b"], "rating": [rating]}))
        with database.read() as connection:
            return rating_scale(connection, None)

    assert [scale_after(rating) for rating in (4, 7, 11)] == [(0, 5), (0, 10), (0, 100)]
    with pytest.raises(InvalidInputError, match="MMFA_RATING_SCALE"):
        scale_after(-1)
    monkeypatch.setenv("MMFA_RATING_SCALE", "-10..10")
    assert scale_after(-1).low == -1


AWKWARD = st.sampled_from(
    ["=1+1", "'=1", "NA", "null", "007", " a ", "-", "@x", "a;b", '"', "1,5", "A (1999)", "user", "[1]", "\ufeffa"]
)
IDS = AWKWARD | st.text(st.characters(exclude_categories=("Cc", "Cs")), min_size=1, max_size=6)
TEXT = AWKWARD | st.text(st.characters(exclude_categories=("Cs",), exclude_characters="\0"), max_size=8)
NUMBERS = st.integers(-(2**70), 2**70) | st.floats(-1e300, 1e300)
NEW_ITEMS = st.fixed_dictionaries(
    {"id": IDS},
    optional={
        "title": TEXT,
        "release_date": st.dates().map(str) | st.integers(1, 9999),
        "genres": st.lists(TEXT, max_size=3),
        "attributes": st.dictionaries(
            IDS, TEXT | NUMBERS | st.booleans() | st.lists(TEXT) | st.lists(NUMBERS), max_size=2
        ),
        "hidden": st.booleans(),
    },
)
NEW_RATINGS = st.tuples(IDS, st.integers(0, 9), st.none() | st.floats(0, 5), st.integers(-(10**10), 10**11))


@settings(max_examples=60)
@given(
    st.lists(NEW_ITEMS, min_size=1, max_size=4, unique_by=lambda item: item["id"]), st.lists(NEW_RATINGS, max_size=4)
)
def test_whatever_the_api_stores_survives_export_and_import(tmp_path_factory, items, ratings):
    folder = tmp_path_factory.mktemp("round")
    with Database(str(folder / "first.db")) as first, Database(str(folder / "second.db")) as second:
        with first.change() as change:
            add_items(change, [NewItem(**item).columns() for item in items])
            store_ratings(change, [Rating(user, items[n % len(items)]["id"], *rest) for user, n, *rest in ratings])
        export(first, folder / "out")
        import_files(second, folder / "out")
        assert contents(second) == contents(first)


def test_a_formula_stays_text_in_an_export(database, tmp_path):
    import_files(database, ratings=RATINGS, items=ITEMS)
    assert export(database, tmp_path / "out") == {"ratings": 6, "items": 3}
    with (tmp_path / "out" / "items.csv").open(encoding="utf-8-sig") as file:
        assert [row["title"] for row in csv.DictReader(file)][2] == "'=1+1 <b>Story</b>"
