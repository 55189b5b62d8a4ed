"""What is stored reaches the model as it was given."""

import numpy as np
import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from mmfa.datasets.transfer.importing import import_frames
from mmfa.store import tables
from mmfa.store.log import histories
from mmfa.store.log.erasure import erase_user
from mmfa.store.log.event_types import choose_weights
from mmfa.store.log.events import Event, store_events
from mmfa.store.log.packed_histories import ENTRY, unpack
from mmfa.store.log.ratings import Rating, store_ratings
from mmfa.store.log.users import user_keys, write_attributes
from mmfa_core.recommender import Events, type_code
from tests.support import count, retrain

USERS, ITEMS = ["ann", 'b"o, ?%s', "007"], ["i1", "i2", "i3"]
WEIGHTS = {None: 1, "view": 0.3, "dislike": -1, "a b,c": 2.5, "impression": 0}

pairs = st.tuples(st.integers(0, 2), st.integers(0, 2))
numbers = st.none() | st.integers(-9, 9) | st.floats(-(2.0**90), 2.0**90, width=32)
values = numbers.map(lambda number: abs(number) if number else None)  # 0 or less would change the event's type
times = st.sampled_from([0, -1e9, 253_402_300_799]) | st.integers(0, 2 * 10**15).map(lambda micro: micro / 1e6)


@settings(max_examples=20)
@given(
    rated=st.dictionaries(pairs, st.tuples(numbers, st.integers(-(10**9), 10**10))),
    logged=st.lists(st.tuples(pairs, st.sampled_from(list(WEIGHTS)), values, times), max_size=12),
)
def test_histories_equal_the_events_built_in_memory(database, rated, logged):
    with database.change() as change:
        for table in (tables.ratings, tables.events, tables.packed_histories):
            change.connection.execute(table.delete())
        store_ratings(change, [Rating(USERS[u], ITEMS[i], *rest) for (u, i), rest in rated.items()], "create")
        store_events(change, [Event(USERS[u], ITEMS[i], *rest) for (u, i), *rest in logged], "create")
        choose_weights(change, {"a b,c": 2.5})
        write_attributes(change, "ann", {"age": 31}, merge=False)
        keys = user_keys(change.connection, USERS)
        items = np.array([(row.key, ITEMS.index(row.id)) for row in change.connection.execute(tables.items.select())])
    rows = histories.rows_by_key(*items.reshape(-1, 2).astype(int).T)
    entries = [(*pair, rating, time, 1, None, 0) for pair, (rating, time) in rated.items()]
    entries += [(*pair, None, time, WEIGHTS[name], value, type_code(name)) for pair, name, value, time in logged]
    users, item_rows, *columns = np.array(entries, float).reshape(-1, 7).T
    named = dict(zip(("ratings", "times", "weights", "values", "types"), columns, strict=True))
    expected = Events.of_entries(users, item_rows, 3, attributes=[{"age": 31}, None, None], **named)

    for packed in ([], keys[:1], keys):
        histories.repack(database, list(filter(None, packed)))
        np.testing.assert_equal(vars(histories.read_histories(database, keys, rows)), vars(expected))
        np.testing.assert_equal(vars(histories.events_of(histories.read_users(database, USERS), rows)), vars(expected))


def packed_users(database, users):
    records = histories.read_users(database, users)
    return {user: record.history.packed for user, record in zip(users, records, strict=True) if record.history.packed}


def test_an_import_packs_its_new_users_as_training_would(database):
    def log(*rows):
        return pl.DataFrame(rows, ["user", "item", "event", "rating", "value", "timestamp"], orient="row")

    import_frames(database, log(("old", "i1", "view", None, None, 5.0)))
    more = log(
        ("ann", "i2", "view", None, 2.5, 1_700_000_000.25),
        ("old", "i2", "view", None, None, 6.0),
        ("ann", "i2", "dislike", None, None, 1_700_000_000.25),
        ("ann", "i3", None, 3.5, None, None),
        ("bo", "i1", None, 1.0, None, 7.0),
        ("ann", "i1", "purchase", None, None, None),
    )
    import_frames(database, more)
    imported = packed_users(database, everyone := ["ann", "bo", "old"])
    assert {user: len(blob) // ENTRY.itemsize for user, blob in imported.items()} == {"ann": 4, "bo": 1}
    with database.write() as connection:
        connection.execute(tables.packed_histories.delete())
    retrain(database)
    trained = packed_users(database, everyone)
    assert len(trained.pop("old")) == 2 * ENTRY.itemsize
    for user, blob in imported.items():
        by_import, by_training = (unpack([own])[1] for own in (blob, trained[user]))
        for field in ENTRY.names:
            np.testing.assert_equal(by_import[field], by_training[field])


def test_a_user_who_is_erased_while_being_packed_leaves_no_copy(database, monkeypatch):
    with database.change() as change:
        store_events(change, [Event("ann", "i1"), Event("bo", "i1")], "create")
    real = histories.pack
    monkeypatch.setattr(histories, "pack", lambda *given: (erase_user(database, "ann"), real(*given))[1])
    histories.repack(database, [1, 2])
    assert count(database, tables.packed_histories) == 1
    assert list(packed_users(database, ["ann", "bo"])) == ["bo"]
