"""Training on real Dask worker processes."""

import os
import signal
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
import psutil
import pytest

from mmfa.datasets.transfer.importing import import_frames
from mmfa.errors import AppError, MissingExtraError
from mmfa.serving.lists import all_lists
from mmfa.serving.live import LiveModel
from mmfa.serving.queries import ListQuery
from mmfa.store import tables
from mmfa.store.database import Database, read_state
from mmfa.store.log.ratings import Rating, store_ratings
from mmfa.store.models import jobs, versions
from mmfa.training.cluster import dask_client
from mmfa_core import MMFA, FitError
from mmfa_core.engine import distributed
from mmfa_core.kernels import sparse
from mmfa_core.modalities.feedback.implicit import ImplicitUsers, Sweep, update_items, with_diagonal_gram
from mmfa_core.recommender.data.inputs import read_inputs
from mmfa_core.recommender.data.shards import EventShard, forget
from mmfa_core.table import fit, sources
from tests import shop
from tests.support import count, eventually, fill, retrain, trips


@pytest.fixture(scope="module")
def cluster():
    with dask_client(3, None) as client:
        yield client


def on(client):
    return {"dask_scheduler": client.scheduler.address}


def assert_same_model(database, *trained):
    with database.read() as connection:
        first, second = (versions.load_version(connection, version).model for version in trained)
    np.testing.assert_allclose(first.factors.items.means, second.factors.items.means, atol=5e-3)
    np.testing.assert_allclose(first.summary.objective, second.summary.objective, rtol=1e-4)


def during_total(monkeypatch, number, action):
    """Act once the workers have been given that visit, and before they have answered."""
    wait, calls = distributed.DaskShards._await, iter(range(10**6))

    def interrupted(spread, futures):
        if next(calls) == 2 * number + 1:
            action()
        wait(spread, futures)

    monkeypatch.setattr(distributed.DaskShards, "_await", interrupted)


def test_every_port_of_a_local_cluster_is_on_loopback(cluster):
    processes = [psutil.Process(), *map(psutil.Process, cluster.run(os.getpid).values())]
    addresses = [
        each.laddr.ip for process in processes for each in process.net_connections() if each.status == "LISTEN"
    ]
    assert len(addresses) > 3
    assert set(addresses) == {"127.0.0.1"}


def test_a_worker_uses_its_own_cached_copy_of_a_kernel_that_it_is_sent(cluster):
    def is_its_own(sent):
        return sent is sparse.add_row_of_gram

    assert cluster.submit(is_its_own, sparse.add_row_of_gram).result()


@pytest.mark.parametrize("method", ["default", "paper"])
def test_it_equals_one_process_and_leaves_out_who_changed_meanwhile(cluster, database, monkeypatch, method):
    def write():
        with database.change() as change:
            store_ratings(change, [Rating("u1", "unrated", 5, 0)])

    fill(database, method=method)
    during_total(monkeypatch, 4, write)
    retrain(database, on(cluster), method=method)
    assert_same_model(database, 1, 2)
    assert count(database, tables.user_posteriors) == 120 + 119


def test_a_log_of_events_gives_the_same_lists(cluster, sqlite_url):
    with Database(sqlite_url) as database:
        import_frames(database, shop.events(), shop.products())
        lists = []
        for settings in ({}, on(cluster)):
            assert retrain(database, settings)["blend"]["learned"]
            lists.append(pl.concat(all_lists(LiveModel(database), ListQuery(n=5))))
    assert (lists[0]["item"] == lists[1]["item"]).mean() > 0.99  # rounding may swap near ties
    np.testing.assert_allclose(lists[0]["score"], lists[1]["score"], rtol=0.02)


def test_killing_a_worker_mid_sweep_gives_the_same_model(cluster, database, monkeypatch):
    fill(database)
    cluster.wait_for_workers(3)
    victim = min(cluster.run(os.getpid).values())
    during_total(monkeypatch, 4, lambda: os.kill(victim, signal.SIGKILL))
    retrain(database, on(cluster))
    eventually(lambda: not psutil.pid_exists(victim))
    assert_same_model(database, 1, 2)
    assert count(database, tables.user_posteriors) == 240


def test_a_worker_that_loses_its_users_within_a_sweep_is_sent_the_items_again(cluster):
    class Forgetful(distributed.DaskShards):
        def total(self, visit):
            super().total(forget)
            return super().total(visit)

    inputs = read_inputs(shop.events(), shop.products())
    users = ImplicitUsers(10.0, 0.01, np.zeros(0), len(inputs.facts))
    items, gram, _ = with_diagonal_gram(np.random.default_rng(0).standard_normal((len(inputs.facts), 4), np.float32))
    sweep, load = Sweep(1, replace(users, gram=gram), items, 3), partial(EventShard, [inputs.events])
    spread, local = (update_items(population, sweep, 2)[0] for population in (Forgetful(cluster, [load]), load()))
    np.testing.assert_allclose(spread, local, atol=1e-5)


def test_a_partitioned_parquet_table_fits_the_same(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(fit, "FIRST_STAGE_ROWS", 200)
    monkeypatch.setattr(fit, "LATER_STAGES", ((300, 2),))
    monkeypatch.setattr(sources, "_PARTITION_ROWS", 300)
    trips(1500).write_parquet(tmp_path, partition_by="zone")
    spread, local = (MMFA(3).fit(tmp_path, client=client) for client in (cluster, None))
    assert spread.families_["zone"] == "categorical"
    np.testing.assert_allclose(spread.score_samples(trips(50)), local.score_samples(trips(50)), atol=1e-3)


def test_losing_the_scheduler_fails_the_job_and_leaves_the_active_model(sqlite_url, monkeypatch, scheduler):
    address, process = scheduler
    with Database(sqlite_url) as database:
        fill(database)
        during_total(monkeypatch, 3, process.kill)
        with pytest.raises(FitError, match="scheduler was lost"):
            retrain(database, {"dask_scheduler": address})
        assert "scheduler was lost" in jobs.get_job(database, 2, 60)["error"]
        with database.read() as connection:
            assert read_state(connection)[1] == 1


@pytest.fixture
def scheduler():
    """A cluster whose scheduler, and its one worker, are another process."""
    script = (
        "import distributed, time\n"
        "from mmfa.training.cluster import _local_options\n"
        "cluster = distributed.LocalCluster(**_local_options(1), processes=False, protocol='tcp')\n"
        "print(cluster.scheduler_address, flush=True); time.sleep(300)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as process:
        yield process.stdout.readline().strip(), process
        process.kill()


def test_what_is_missing_is_named(monkeypatch):
    with pytest.raises(AppError, match="cannot be reached"), dask_client(None, "nonsense://127.0.0.1"):
        pass
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(MissingExtraError, match=r"\.\[dask\]"), dask_client(1, None):
        pass
