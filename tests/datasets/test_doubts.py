"""What an import says of its files beside what is stored, and what a dry run foresees."""

import json
from dataclasses import replace
from datetime import datetime, timedelta

import polars as pl
import pytest
from typer.testing import CliRunner

from mmfa.cli.main import cli
from mmfa.datasets.reading.dataset import Dataset
from mmfa.datasets.transfer.importing import import_dataset, import_frames
from mmfa.store.database import Database
from mmfa.store.log.erasure import erase_user
from tests.support import everything

LOG = pl.DataFrame(
    {
        "user": [f"u{n}" for n in range(20)],
        "item": [f"{n:03}" if n < 10 else f"gift-{n}A" for n in range(20)],
        "event": "view",
        "time": [datetime(2024, 3, 1) + timedelta(minutes=7 * n) for n in range(20)],
    }
)
ITEMS, RATINGS = LOG.select("item", price=pl.lit(2.5)), LOG.select("user", "item", rating=4)
user, item, time = map(pl.col, ("user", "item", "time"))


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    with Database(str(tmp_path_factory.mktemp("shop") / "mmfa.db")) as database:
        assert import_frames(database, LOG, ITEMS).warnings == []
        import_frames(database, RATINGS)
        yield database


def warnings_for(database, *frames):
    return import_dataset(database, Dataset(*frames), dry_run=True).warnings


@pytest.mark.parametrize(
    ("log", "warning"),
    [
        (LOG.with_columns(item="SKU-" + item), "20 of the 20 new items look like stored ones, such as 'SKU-000' and"),
        (LOG.with_columns(item=item.str.strip_prefix("gift-")), "10 of the 10 new items look like stored ones"),
        (LOG.with_columns(item=item.str.replace("^00", "")), "such as '1' and '001'"),
        (LOG.with_columns(user="crm:" + user), "20 of the 20 new users look like stored ones"),
        (LOG.with_columns(item=item.str.to_lowercase()), "'gift-10A' and 'gift-10a' differ only in case, as do 9 more"),
        (LOG.with_columns(item="x" + user + "x"), "20 of the 20 items are not in the catalogue"),
        (LOG.with_columns(user=item, item=user), "stored as users"),
        (LOG.with_columns(event=pl.lit("View")), "the types of event 'View' and 'view' differ only in case;"),
        (LOG.with_columns(time - timedelta(hours=5.5)), "stored ones, 5.5 h earlier"),
        (LOG.with_columns(time.dt.offset_by("70y")), "in the future, up to 2094-03-01"),
        (RATINGS.with_columns(rating=8), "on the scale 0–5, and these widen it to 0–10"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_faulty_log_gets_one_warning(shop, log, warning):
    [said] = warnings_for(shop, log)
    assert warning in said


def test_faulty_items_get_a_warning(shop):
    [said] = warnings_for(shop, None, ITEMS.with_columns(price=pl.lit("on request")))
    assert said == "the attribute 'price' is text here, but a number in the stored items"
    [said] = warnings_for(None, LOG.with_columns(item="SKU-" + item), ITEMS)
    assert said == "20 items of the feedback look like described ones, such as 'SKU-000' and '000'"


def test_events_that_would_expire_get_a_warning(shop, monkeypatch):
    monkeypatch.setenv("MMFA_RETAIN_DAYS", "30")
    [said] = warnings_for(shop, LOG)
    assert "older than MMFA_RETAIN_DAYS, 30" in said


def test_an_ordinary_day_gets_none(shop):
    day = LOG.with_columns(time + timedelta(days=1), item.replace({"001": "020", "002": "gift-20A"}), user=user + "0")
    assert warnings_for(shop, day, pl.DataFrame({"item": ["020", "021", "022"], "price": 3})) == []
    assert warnings_for(shop, LOG, ITEMS) == []


def test_a_dry_run_foresees_the_counts_and_erased_users_stay_out(database):
    import_frames(database, pl.concat([LOG.head(8), RATINGS.head(8)], how="diagonal"), ITEMS.head(5))
    erase_user(database, "u1", forever=True)
    log = pl.concat([LOG, RATINGS.with_columns(rating=pl.int_range(20) % 2 + 4)], how="diagonal")
    frames = log, ITEMS.with_columns(price=3), pl.DataFrame({"user": ["u1", "u2", "new"], "age": 30})
    before = everything(database)
    foreseen = import_dataset(database, Dataset(*frames), dry_run=True)
    assert everything(database) == before
    report = import_frames(database, *frames)
    assert replace(report, number=None) == foreseen
    assert (report.events_added, report.added, report.replaced, report.unchanged) == (12, 12, 3, 4)
    assert (report.items_added, report.items_updated, report.users_added, report.users_updated) == (12, 8, 13, 1)
    assert (report.erased, "u1" in everything(database)["users"]) == (3, False)


def test_a_dry_run_creates_no_database(tmp_path, file):
    command = ["import", str(file("user,item\na,x\n")), "--dry-run", "--json", "--db", str(tmp_path / "mmfa.db")]
    said = CliRunner().invoke(cli, command, catch_exceptions=False).stdout
    assert (json.loads(said)["added"], (tmp_path / "mmfa.db").exists()) == (1, False)
