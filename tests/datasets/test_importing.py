"""What an import does to the database, and the way back out."""

import csv
import json
from collections import Counter
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmfa.api.item_schemas import NewItem
from mmfa.datasets.transfer import staging
from mmfa.datasets.transfer.export import export
from mmfa.datasets.transfer.frames import stored_frames
from mmfa.datasets.transfer.importing import import_frames
from mmfa.domain.scale import rating_scale
from mmfa.errors import InvalidInputError
from mmfa.store import bulk
from mmfa.store.catalogue.items import add_items
from mmfa.store.database import Database, read_state
from mmfa.store.log.bulk_events import all_events
from mmfa.store.log.event_types import list_event_types
from mmfa.store.log.events import Event, store_events
from mmfa.store.log.ratings import Rating, store_ratings
from mmfa.store.log.users import write_attributes
from tests.support import contents, import_files, run_mmfa, two_tastes

INPUTS = Path(__file__).with_name("inputs")
RATINGS, ITEMS = INPUTS / "ratings-clean.csv", INPUTS / "items-clean.csv"
LOG, ORDERS = INPUTS / "events-view-cart-purchase.csv", INPUTS / "events-order-lines.csv"


def events_of(database):
    with database.read() as connection:
        return pl.concat(all_events(connection)).rows()


def users_of(database):
    return {user: json.loads(attributes) for user, attributes in stored_frames(database).users.rows()}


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


def test_events_keep_their_order_and_repeats_and_come_in_once(database, file, monkeypatch):
    monkeypatch.setattr(staging, "PART_ROWS", 2)
    monkeypatch.setattr(bulk, "_FEWEST_FOR_REBUILD", 2)
    log = "user,item,event\na,y,view\nb,x,view\na,x,buy\na,y,view\n"
    report = import_files(database, ratings=file(log))
    assert (report.events, report.events_added, report.ratings, report.users) == (4, 4, 0, 2)
    assert [row[1] for row in events_of(database)] == ["y", "x", "y", "x"]
    assert not import_files(database, ratings=file(log)).changed
    assert import_files(database, ratings=file(log + "a,y,view\nc,y,\n")).events_added == 2
    with database.read() as connection:
        assert {each.name: each.events for each in list_event_types(connection)} == {"view": 4, "buy": 1, None: 1}


@pytest.mark.parametrize(
    "files", [["123"], ["1", "2", "3"], ["3", "12"], ["1", "12", "123"], ["23", "12"]], ids="-".join
)
def test_no_repeat_of_a_plain_interaction_is_lost_or_doubled(database, file, files):
    paths = [file("user,item,date\n" + "".join(f"a,x,1970-01-0{day}\n" for day in days), days) for days in files]
    for path in paths:
        import_files(database, ratings=path)
    assert not any(import_files(database, ratings=path).changed for path in paths)
    assert contents(database)[0] == {("a", "x"): (None, 2 * 86_400)}
    assert sorted(row[4] for row in events_of(database)) == [0, 86_400]


def test_titles_from_order_lines_only_fill_gaps(database, file):
    import_files(database, items=file("item,title\n41002,Paper kite\n41003,\n"))
    import_files(database, ratings=ORDERS)
    titles = {item: facts["title"] for item, facts in contents(database)[1].items()}
    assert titles == {"41002": "Paper kite", "41003": "OAK SPOON", "41001A": "BLUE TIN JUG", "41004": "WOOL MAT"}
    assert not import_files(database, ratings=ORDERS).changed


def test_the_command_says_how_it_read_a_log_and_its_users(database, file):
    def run(*arguments):
        return run_mmfa("import", "--db", database.url, *arguments).stdout

    said = run("--events", ORDERS, "--users", file("Customer ID,age,city\n90001,34,Oslo\n7,51,\n"))
    assert said.startswith("Imported 8 events, 4 users and 4 items.")
    assert "rating" not in said.replace(str(ORDERS), "")
    assert "value: 'Quantity'" in said
    assert "left out    'Country'" in said
    report = json.loads(run("--ratings", ORDERS, "--users", file("id,age\n90001,35\n7,51\n"), "--json"))
    assert [report[name] for name in ("events", "events_added", "ratings", "guests", "users_updated")] == [
        8,
        0,
        0,
        1,
        1,
    ]
    assert users_of(database) == {"90001": {"age": 35, "city": "Oslo"}, "7": {"age": 51}}


def test_thumbs_have_their_own_scale(database, file):
    import_files(database, ratings=INPUTS / "thumbs.csv")
    with database.read() as connection:
        assert rating_scale(connection, None) == (-1, 1)
    with pytest.raises(InvalidInputError, match="both thumbs"):
        import_files(database, ratings=RATINGS)
    with pytest.raises(InvalidInputError, match=r"line 3.*--unrated -1"):
        import_files(database, ratings=file("user,item,rating\na,x,8\na,y,-1\n"))
    with pytest.raises(InvalidInputError, match="--column value=3"):
        import_files(database, ratings=file("u1,song1,2400\n"))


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
    [
        "=1+1",
        "'=1",
        "NA",
        "null",
        "007",
        " a ",
        "-",
        "@x",
        "a;b",
        '"',
        "1,5",
        "A (1999)",
        "user",
        "1.0",
        "Total",
        "#N/A",
        "[1]",
        "\ufeffa",
    ]
)
IDS = AWKWARD | st.text(st.characters(exclude_categories=("Cc", "Cs")), min_size=1, max_size=6)
TEXT = AWKWARD | st.text(st.characters(exclude_categories=("Cs",), exclude_characters="\0"), max_size=8)
NUMBERS = st.integers(-(2**70), 2**70) | st.floats(-1e300, 1e300)
ATTRIBUTES = st.dictionaries(IDS, TEXT | NUMBERS | st.booleans() | st.lists(TEXT) | st.lists(NUMBERS), max_size=2)
NEW_ITEMS = st.fixed_dictionaries(
    {"id": IDS},
    optional={
        "title": TEXT,
        "release_date": st.dates().map(str) | st.integers(1, 9999),
        "genres": st.lists(TEXT, max_size=3),
        "attributes": ATTRIBUTES,
        "hidden": st.booleans(),
    },
)
NEW_RATINGS = st.tuples(IDS, st.integers(0, 9), st.none() | st.floats(0, 5), st.integers(-(10**10), 10**11))


NEW_EVENTS = st.tuples(
    IDS,
    st.integers(0, 9),
    st.none() | st.sampled_from(["view", "rating", "NA", "=x"]),
    st.none() | st.floats(-1e30, 1e30),
    st.integers(-(10**15), 4 * 10**15).map(lambda microseconds: microseconds / 10**6),
)


@settings(max_examples=25)
@given(
    st.lists(NEW_ITEMS, min_size=1, max_size=4, unique_by=lambda item: item["id"]),
    st.lists(NEW_RATINGS, max_size=4),
    st.lists(NEW_EVENTS, max_size=3),
    st.dictionaries(IDS, ATTRIBUTES, max_size=2),
)
def test_whatever_the_api_stores_survives_export_and_import(tmp_path_factory, items, ratings, events, users):
    folder = tmp_path_factory.mktemp("round")
    with Database(str(folder / "first.db")) as first, Database(str(folder / "second.db")) as second:
        with first.change() as change:
            add_items(change, [NewItem(**item).columns() for item in items])
            store_ratings(change, [Rating(user, items[n % len(items)]["id"], *rest) for user, n, *rest in ratings])
            store_events(change, [Event(user, items[n % len(items)]["id"], *rest) for user, n, *rest in events * 2])
            for user, attributes in users.items():
                write_attributes(change, user, attributes, merge=False)
        export(first, folder / "out")
        import_files(second, folder / "out")
        assert contents(second) == contents(first)
        assert (Counter(events_of(second)), users_of(second)) == (Counter(events_of(first)), users_of(first))
        assert not import_files(second, folder / "out").changed


def test_an_export_leaves_no_events_of_an_earlier_one(database, tmp_path):
    import_files(database, ratings=LOG)
    assert export(database, tmp_path / "out") == {"ratings": 0, "items": 5, "events": 12}
    (tmp_path / "out" / "users.csv").write_text("somebody else's")
    with Database(str(tmp_path / "other.db")) as other:
        export(other, tmp_path / "out")
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["items.csv", "ratings.csv", "users.csv"]


def test_a_formula_stays_text_in_an_export(database, tmp_path):
    import_files(database, ratings=RATINGS, items=ITEMS)
    assert export(database, tmp_path / "out") == {"ratings": 6, "items": 3}
    with (tmp_path / "out" / "items.csv").open(encoding="utf-8-sig") as file:
        assert [row["title"] for row in csv.DictReader(file)][2] == "'=1+1 <b>Story</b>"
