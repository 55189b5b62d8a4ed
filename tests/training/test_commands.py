"""`mmfa events` and `mmfa train` on a shop."""

import json

import pytest
from typer.testing import CliRunner

from mmfa.cli.main import cli
from mmfa.errors import InvalidInputError
from mmfa.store.database import Database
from mmfa.store.log.events import Event, store_events


@pytest.fixture
def run(sqlite_url, monkeypatch):
    monkeypatch.setattr("mmfa.cli.training.yield_processor", lambda: None)  # it would slow all later tests
    events = [Event(f"u{n % 9}", f"i{n % 7}", ("view", "view", "purchase")[n % 3], None, n) for n in range(30)]
    with Database(sqlite_url) as database, database.change() as change:
        store_events(change, events, "create")
    return lambda *words: CliRunner().invoke(cli, [*words, "--db", sqlite_url], catch_exceptions=False).stdout


def test_weights_are_shown_set_and_restored(run):
    def weights(*words):
        return [tuple(each.values()) for each in json.loads(run("events", "--json", *words))["events"]]

    assert weights() == [("view", 20, 0.3), ("purchase", 10, 1)]
    assert weights("--set", "view=-0.5", "--set", "A=b=2") == [("view", 20, -0.5), ("purchase", 10, 1), ("A=b", 0, 2)]
    assert "-0.5 (set)" in run("events")
    for wrong in ("view=much", "view=nan", "view=1e9", "=1", "view"):
        with pytest.raises(InvalidInputError, match="--set"):
            run("events", "--set", "purchase=3", "--set", wrong)
    assert weights("--set", "view=auto", "--set", "A=b=auto") == [("view", 20, 0.3), ("purchase", 10, 1)]


def test_training_calls_events_events_and_keeps_its_choices(run):
    said = run("train", "--factors", "2", "--no-time", "--thorough")
    assert "30 events, 9 users" in said
    assert "30 events" in run("models")
    (version,) = json.loads(run("models", "--json"))["models"]
    assert (version["settings"]["time"], version["settings"]["encoder"]) == (False, None)
    assert version["settings"]["thorough"] is True
