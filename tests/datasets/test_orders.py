"""Orders, revenue and guests' lines in an import, and an export that holds everything."""

import json
import shutil
from collections import Counter

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmfa.datasets.transfer.export import export
from mmfa.datasets.transfer.history import take_back
from mmfa.datasets.transfer.importing import import_frames
from mmfa.datasets.transfer.setup import Setup
from mmfa.errors import InvalidInputError
from mmfa.shelves.definition import Shelf
from mmfa.store.database import Database
from mmfa.store.log.erasure import erase_user
from mmfa.store.log.event_types import choose_weights
from mmfa.store.log.events import Event, store_events
from mmfa.store.log.merging import merge_users
from mmfa.store.shelves.definitions import write_definition
from mmfa.training.attributes import choose_families
from tests.support import everything, import_files

ORDERS = """order_id,customer_id,sku,quantity,unit_price,date
A1,ann,mug,2,4.5,2024-03-01
A1,ann,pen,1,2,2024-03-01
A2,ann,pen,1,2,2024-03-01
B1,,mug,1,4.5,2024-03-02
B1,,pen,3,2,2024-03-02
"""
LINES = [("ann", "mug", "A1", 9), ("ann", "pen", "A1", 2), ("ann", "pen", "A2", 2)]
LINES += [(None, "mug", "B1", 4.5), (None, "pen", "B1", 6)]


def lines_of(database):
    """(user, item, order, revenue), counted."""
    return Counter((*row[:2], *row[5:7]) for row in everything(database)["events"].elements())


def test_orders_revenue_and_guests_lines_are_stored_once(database, file):
    report = import_files(database, ratings=file(ORDERS))
    assert (report.events, report.events_added, report.guests, report.guest_lines_added, report.users) == (
        3,
        3,
        2,
        2,
        1,
    )
    assert not import_files(database, ratings=file(ORDERS)).changed
    assert (lines_of(database), list(everything(database)["users"])) == (Counter(LINES), ["ann"])
    assert import_files(database, ratings=file(ORDERS.replace("B1", "B2"))).guest_lines_added == 2


def test_events_stored_without_their_orders_get_them_and_an_undo_takes_them_away(database, file):
    bare = pl.DataFrame(
        {"user": "ann", "item": ["mug", "pen"], "event": "purchase", "value": [2, 1], "time": "2024-03-01"}
    )
    import_frames(database, bare)
    before = everything(database)
    report = import_files(database, ratings=file(ORDERS))
    assert (report.events_completed, report.events_added, lines_of(database)) == (2, 1, Counter(LINES))
    assert not import_frames(database, bare).changed
    assert take_back(database, report.number)["restored"]["events"] == 2
    assert everything(database) == before


@pytest.fixture(scope="module")
def scratch_database(tmp_path_factory):
    with Database(str(tmp_path_factory.mktemp("orders") / "mmfa.db")) as database:
        yield database


@settings(max_examples=12)
@given(st.lists(st.lists(st.sampled_from([None, "A", "B"]), min_size=1, max_size=4), min_size=2, max_size=2))
def test_lines_that_differ_only_in_their_order_are_neither_lost_nor_doubled(scratch_database, files):
    def load(orders):
        log = pl.DataFrame({"order_id": pl.Series(orders, dtype=pl.String)})
        return import_frames(
            scratch_database, log.with_columns(user=pl.lit("a"), item=pl.lit("x"), event=pl.lit("buy"))
        )

    numbers = [load(orders).number for orders in files]
    named = Counter(filter(None, files[0])) | Counter(filter(None, files[1]))
    stored = Counter(order for _, _, order, _ in lines_of(scratch_database).elements())
    repeated = [load(orders).number for orders in files]
    for number in filter(None, reversed(numbers + repeated)):
        take_back(scratch_database, number)
    assert stored == named + Counter({None: max(map(len, files)) - named.total()})
    assert (repeated, lines_of(scratch_database)) == ([None, None], {})


def setup_of(database):
    with database.read() as connection:
        return json.loads(Setup.of_database(connection).as_json())


def test_an_export_moves_everything_to_another_database(database, file, tmp_path):
    with Database(str(tmp_path / "first.db")) as first:
        import_files(first, ratings=file(ORDERS))
        import_files(first, items=file("item,price\nmug,4\n"), how={"sync": True})
        with first.change() as change:
            sent = [Event("bo", "mug", "view", None, 5, name, list="7-x") for name in ("007", "=1", None)]
            store_events(change, [*sent, Event(None, "mug", "buy", order="1.0", revenue=-2.5)])
            merge_users(change, "visitor-1", "ann")
            merge_users(change, "visitor-2", "idle")
            choose_weights(change, {"view": 0.5})
            write_definition(
                change.connection, "home", Shelf(options={"n": 3}, rules=[{"pin": "mug", "position": 1}]).as_json
            )
        choose_families(first, {"price": "ignore"})
        erase_user(first, "gone", forever=True)
        export(first, tmp_path / "out")
        report = import_files(database, tmp_path / "out")
        assert (everything(database), setup_of(database)) == (everything(first), setup_of(first))
        assert all(setup_of(database).values())
        assert not import_files(first, tmp_path / "out").changed
    shutil.make_archive(tmp_path / "out", "zip", tmp_path, "out")
    assert not import_files(database, tmp_path / "out.zip").changed
    take_back(database, report.number)
    assert not any(everything(database).values())
    assert [name for name, held in setup_of(database).items() if held] == ["mmfa_export", "erasure_keys", "erased"]
    assert import_files(database, ratings=file("user,item\ngone,mug\n")).erased == 1


def test_a_damaged_setup_stores_nothing_and_a_stale_one_is_removed(sqlite_url, file, tmp_path):
    file(ORDERS, "events.csv")
    with Database(sqlite_url) as database:
        for text, cause in [("{", "not JSON"), ('{"attribute_families": {"a": "odd"}}', "odd")]:
            file(text, "mmfa.json")
            with pytest.raises(InvalidInputError, match=rf"mmfa\.json: .*{cause}"):
                import_files(database, tmp_path)
        assert not any(everything(database).values())
        stale = file(Setup(event_weights={"view": 2}).as_json(), "mmfa.json")
        export(database, tmp_path)
    assert not stale.exists()
