import threading

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa

from mmfa.datasets.transfer.importing import import_frames
from mmfa.errors import StorageError
from mmfa.store import database as database_module
from mmfa.store import tables
from mmfa.store.database import Database
from mmfa.store.log.histories import read_histories, rows_by_key
from mmfa.store.log.ratings import Rating, store_ratings
from mmfa.store.models import versions
from mmfa.store.models.posteriors import pack_posteriors, unpack_posteriors
from mmfa.training import trainer
from mmfa_core.recommender import ListOptions, rank_each
from mmfa_core.recommender.data.facts import ItemFacts
from mmfa_core.storable import flatten
from tests.support import count, fill, retrain


def load(database, version):
    with database.read() as connection:
        return versions.load_version(connection, version)


def ready_versions(database):
    with database.read() as connection:
        return [version["version"] for version in versions.list_versions(connection)]


def test_a_model_comes_back_whole_from_many_parts(database, monkeypatch):
    fill(database)
    stored = load(database, 1)
    monkeypatch.setattr(versions, "_PART_BYTES", 1001)
    again = load(database, versions.begin_version(database, stored.model, stored.item_keys, 1))
    (outline, arrays), (outline_again, arrays_again) = flatten(stored.model), flatten(again.model)
    assert outline == outline_again
    np.testing.assert_equal(arrays, arrays_again)
    with database.read() as connection:
        assert {dtype[0] for dtype in connection.scalars(sa.select(tables.model_arrays.c.dtype))} <= {"<", "|"}


@pytest.mark.parametrize("method", ["default", "paper"])
def test_a_packed_posterior_keeps_the_means_exactly_and_the_sds_to_four_places(database, method):
    fill(database)
    stored = load(database, retrain(database, method=method)["version"])
    model, rows = stored.model, rows_by_key(stored.item_keys, np.arange(len(stored.item_keys)))
    events = read_histories(database, [1, 2, None, 3], rows)
    exact = model.fold_in(events)
    again = unpack_posteriors(model, pack_posteriors(model, exact))
    means = model.posterior_widths[0]
    np.testing.assert_equal(again[:, :means], exact[:, :means])
    everything, options = [np.ones(len(model.cold), bool)] * 4, [ListOptions()] * 4
    lists = (rank_each(model, model.profile(events, table), everything, options)[1] for table in (exact, again))
    np.testing.assert_allclose(*(ranked.sds for ranked in lists), rtol=1e-4)


def test_a_damaged_or_newer_model_is_refused(database):
    fill(database)
    retrain(database)
    with database.write() as connection:
        connection.execute(
            tables.model_arrays.update().filter_by(version=1, name="model.factors.items.means").values(data=b"1234")
        )
        connection.execute(tables.model_versions.update().filter_by(version=2).values(format=99))
    for version, cause in ((1, "cut short"), (2, "upgrade mmfa")):
        with pytest.raises(StorageError, match=cause):
            load(database, version)


def test_retiring_keeps_the_newest_and_the_active(database):
    fill(database)
    for _ in range(2):
        retrain(database)
    versions.switch_to(database, 1)
    assert versions.retire(database, keep=1) == [2]
    assert ready_versions(database) == [3, 1]
    retrain(database, {"keep_models": 1})
    assert ready_versions(database) == [4]
    assert count(database, tables.user_posteriors) == 120


def test_a_large_version_is_withdrawn_at_once_and_deleted_during_the_next_fit(database, monkeypatch):
    def stored():
        with database.read() as connection:
            owners = tables.model_versions, tables.model_arrays, tables.user_posteriors
            return [set(connection.scalars(sa.select(table.c.version))) for table in owners]

    fill(database)
    monkeypatch.setattr(trainer, "_LARGEST_DELETED_AT_ONCE", 10)
    for newest in (2, 3):
        retrain(database, {"keep_models": 1})
        assert (ready_versions(database), stored()) == ([newest], [{newest - 1, newest}] * 3)
    parts = count(database, tables.model_arrays)
    versions.delete_versions(database, versions.retire(database, 1), is_stopped=lambda: True)
    assert parts // 2 < count(database, tables.model_arrays) < parts
    versions.delete_versions(database, versions.retire(database, 1))
    assert stored() == [{3}] * 3


def test_storing_a_large_model_leaves_room_for_other_writers(database, monkeypatch):
    fill(database, factors=40)
    rows = np.arange(61, 30_000)
    large = load(database, 1).model.with_items(rows, [ItemFacts()] * len(rows))  # 110 MB
    monkeypatch.setattr(database_module, "LOCK_WAIT_SECONDS", 5)
    storing = threading.Thread(target=versions.begin_version, args=(database, large, np.arange(30_000), 1))
    parts_seen = set()
    with Database(database.url) as other:
        storing.start()
        while storing.is_alive():
            with other.change() as change:
                store_ratings(change, [Rating("ann", "m1", 3, 0)])
            parts_seen.add(count(other, tables.model_arrays))
            storing.join(0.02)
    assert len(parts_seen) > 2


def test_histories_come_back_exactly(database):
    values = [0.0, 0.5, 4.1, 1e-7, 99.999, None, 100.0]
    import_frames(database, pl.DataFrame({"user": "a", "item": list("abcdefg"), "rating": values}))
    histories = read_histories(database, [None, 1, 7], np.array([-1, *range(7), -1]))
    assert histories.lengths.tolist() == [0, 7, 0]
    np.testing.assert_array_equal(histories.ratings[np.argsort(histories.items)], np.array(values, np.float32))
