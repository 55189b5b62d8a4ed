"""Taking imports back."""

import itertools
import json
import time

import polars as pl
import pytest
from typer.testing import CliRunner

from mmfa.cli.main import cli
from mmfa.datasets.transfer.history import list_imports, take_back
from mmfa.datasets.transfer.importing import import_frames
from mmfa.domain.scale import rating_scale
from mmfa.errors import ConflictError, NotFoundError
from mmfa.store import tables
from mmfa.store.catalogue.items import update_item
from mmfa.store.imports import undoing
from mmfa.store.log.erasure import erase_user
from mmfa.store.log.events import Event, store_events
from mmfa.store.log.merging import merge_users
from mmfa.store.log.ratings import Rating, store_ratings
from mmfa.store.log.users import write_attributes
from tests.support import contents, count, everything


def load(database, ratings=None, items=None, users=None):
    """Each table is CSV, with spaces between its lines."""
    tables = (text and pl.read_csv(text.replace(" ", "\n").encode()) for text in (ratings, items, users))
    return import_frames(database, *tables).number


BASE = "user,item,rating,time a,x,1,2020-01-01 a,y,,2020-01-01", "item,title,price x,X,1 y,Y,2", "user,age a,30"
LATER = [
    ("user,item,rating,time a,x,9,2021-01-01 a,y,,2021-01-01 b,z,2,", "item,title,size x,X2,4 z,Z,5", "user,age a,31"),
    ("user,item,rating,time a,x,3,2022-01-01 b,z,4,", "item,title,size,price x,X3,6,7 z,Z3,,", "user,age a,32 b,40"),
    ("user,item,event,time b,z,view,2023-01-01 c,w,buy,2023-01-01", "item,title x,X2", None),
]


def test_undoing_in_any_order_leads_back_to_the_start(database):
    load(database, *BASE)
    start = everything(database)
    for order in itertools.permutations(range(3)):
        numbers, states = [], []
        for files in LATER:
            states.append(everything(database))
            numbers.append(load(database, *files))
        for place in order:
            take_back(database, numbers[place])
            if order == (2, 1, 0):
                assert everything(database) == states[place]
        assert everything(database) == start, order
        assert count(database, tables.overwritten_fields) == count(database, tables.overwritten_ratings) == 0
    with database.read() as connection:
        assert rating_scale(connection, None) == (0, 5)


def test_what_has_changed_since_is_left_and_counted(database):
    load(database, *BASE)
    ratings = "user,item,rating a,x,5 a,y,5 b,used,1 c,gone,1 d,gone,1"
    load(database, ratings, "item,title,price x,Wrong,9 edited,E,1", "user,age a,99")
    with database.change() as change:
        store_ratings(change, [Rating("a", "x", 2, 1_700_000_000)])
        store_events(change, [Event("b", "used")])
        update_item(change, "x", {"title": "Mine"})
        update_item(change, "edited", {"hidden": True})
        write_attributes(change, "c", {"age": 1}, merge=True)
    undone = take_back(database, 2)
    assert undone["lines"][1:] == [
        "Removed 1 event, 3 ratings, 1 item, 1 user.",  # the event was the plain interaction that a rating displaced
        "Restored 1 rating, 1 item, 1 user.",
        "Left 1 rating: changed or deleted since.",
        "Left 3 items: changed since, or in use by other feedback.",
        "Left 2 users: changed or active since.",
    ]
    ratings, items = contents(database)
    assert ratings == {("a", "x"): (2, 1_700_000_000), ("a", "y"): (None, 1_577_836_800)}
    assert (list(items), items["x"]["title"], items["x"]["attributes"]) == (
        ["x", "y", "edited", "used"],
        "Mine",
        {"price": 1},
    )
    assert everything(database)["users"] == {"a": {"age": 30}, "b": None, "c": {"age": 1}}


def test_an_undo_follows_a_merged_visitor_and_brings_back_no_erased_user(database):
    load(database, "user,item,rating visitor-1,x,1 bo,x,1", users="user,age bo,30")
    load(database, "user,item,rating visitor-1,x,5 bo,x,5", users="user,age bo,31")
    with database.change() as change:
        merge_users(change, "visitor-1", "ann")
    erase_user(database, "bo")
    assert (count(database, tables.overwritten_ratings), count(database, tables.overwritten_fields)) == (1, 0)
    take_back(database, 2)
    assert contents(database)[0] == {("ann", "x"): (1, None)}


def test_an_undo_is_all_or_nothing_once_and_for_thirty_days(database, monkeypatch):
    for files in (BASE, *LATER[:2]):
        load(database, *files)
    before = everything(database)
    load(database, *LATER[2])
    imported = everything(database)
    with monkeypatch.context() as patch:
        patch.setattr(undoing, "drop_items", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            take_back(database, 4)
    assert everything(database) == imported
    take_back(database, 4)
    assert everything(database) == before
    with pytest.raises(ConflictError, match="undone already"):
        take_back(database, 4)
    with pytest.raises(NotFoundError, match="the last is 4"):
        take_back(database, 5)
    with database.write() as connection:
        connection.execute(tables.imports.update().values(created_at=time.time() - 30.1 * 86_400))
    with pytest.raises(ConflictError, match="over 30 days old"):
        take_back(database, 3)
    load(database, items="item new")
    assert [bool(entry["undoable_until"]) for entry in list_imports(database)["imports"]] == [True] + [False] * 4
    assert count(database, tables.overwritten_fields) == count(database, tables.overwritten_ratings) == 0


def test_the_commands_number_list_and_undo_imports(sqlite_url, file):
    def run(*arguments):
        return CliRunner().invoke(cli, [*map(str, arguments), "--db", sqlite_url], catch_exceptions=False).stdout

    log = file("user,item,event\na,x,view\nb,x,view\n")
    assert [json.loads(run("import", log, "--json"))["import"] for _ in range(2)] == [1, None]
    assert "`mmfa imports --undo 2` takes it back" in run("import", file("user,item,event\nc,x,buy\n", "more.csv"))
    assert "2 events added, 1 item added, 2 users added" in run("imports")
    assert run("imports", "--undo", 1).splitlines()[1:] == [
        "Removed 2 events, 2 users.",
        "Left 1 item: changed since, or in use by other feedback.",
        "A later import stored none of the rows that this one had. If they share some, run it again: 2.",
    ]
