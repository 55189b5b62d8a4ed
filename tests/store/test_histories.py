"""What is stored reaches the model as it was given."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mmfa.store import histories, tables
from mmfa.store.event_types import choose_weights
from mmfa.store.events import Event, store_events
from mmfa.store.feedback import feedback_since
from mmfa.store.ratings import Rating, store_ratings
from mmfa.store.users import user_keys, write_attributes
from mmfa_core.recommender import Events

USERS, ITEMS = ["ann", 'b"o, ?%s', "007"], ["i1", "i2", "i3"]
WEIGHTS = {None: 1, "view": 0.3, "dislike": -1, "a b,c": 2.5, "impression": 0}

pairs = st.tuples(st.integers(0, 2), st.integers(0, 2))
numbers = st.none() | st.integers(-9, 9) | st.floats(-(2.0**90), 2.0**90, width=32)
times = st.sampled_from([0, -1e9, 253_402_300_799]) | st.integers(0, 2 * 10**15).map(lambda micro: micro / 1e6)


@settings(max_examples=20)
@given(
    rated=st.dictionaries(pairs, st.tuples(numbers, st.integers(-(10**9), 10**10))),
    logged=st.lists(st.tuples(pairs, st.sampled_from(list(WEIGHTS)), numbers, times), max_size=12),
)
def test_histories_equal_the_events_built_in_memory(database, rated, logged):
    with database.change() as change:
        for table in (tables.ratings, tables.events):
            change.connection.execute(table.delete())
        store_ratings(change, [Rating(USERS[u], ITEMS[i], *rest) for (u, i), rest in rated.items()], "create")
        store_events(change, [Event(USERS[u], ITEMS[i], *rest) for (u, i), *rest in logged], "create")
        choose_weights(change, {"a b,c": 2.5})
        write_attributes(change, "ann", {"age": 31}, merge=False)
        keys = user_keys(change.connection, USERS)
        items = np.array([(row.key, ITEMS.index(row.id)) for row in change.connection.execute(tables.items.select())])
    rows = histories.rows_by_key(*items.reshape(-1, 2).astype(int).T)
    entries = [(*pair, rating, time, 1, None) for pair, (rating, time) in rated.items()]
    entries += [(*pair, None, time, WEIGHTS[name], value) for pair, name, value, time in logged]
    users, item_rows, *columns = np.array(entries, float).reshape(-1, 6).T
    named = dict(zip(("ratings", "times", "weights", "values"), columns, strict=True))
    expected = Events.of_entries(users, item_rows, 3, attributes=[{"age": 31}, None, None], **named)

    np.testing.assert_equal(vars(histories.read_histories(database, keys, rows)), vars(expected))
    records = histories.read_users(database, USERS)
    assert records == [histories.read_user(database, user) for user in USERS]
    for place, record in enumerate(records):
        np.testing.assert_equal(vars(record.events(rows)), vars(expected.span(place, place + 1)))


def test_feedback_since_a_revision_is_the_latest_in_order(database):
    with database.change() as first:
        store_events(first, [Event("ann", item) for item in ITEMS], "create")
    with database.change() as change:
        store_events(change, [Event("bo", "i3", "view"), Event("ann", "i2", "dislike")])
    with database.change() as change:
        store_ratings(change, [Rating("cy", "i1", 4, None)])
    with database.read() as connection:
        np.testing.assert_allclose(feedback_since(connection, first.revision, 9), [[3, 2, 1], [0.3, -1, 1]])
        np.testing.assert_allclose(feedback_since(connection, first.revision, 2), [[2, 1], [-1, 1]])
