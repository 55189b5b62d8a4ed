"""`mmfa evaluate` on a synthetic log of events, beside the library's `evaluate`."""

import json

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from mmfa import Recommender
from mmfa.cli.main import cli


def mmfa(command):
    result = CliRunner().invoke(cli, command.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in command else result.stdout


@pytest.fixture
def events(tmp_path, monkeypatch):
    """Each user buys again and again from a few items, and glances at others."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    user, is_bought = rng.integers(60, size=1200), rng.random(1200) < 0.6
    item = np.where(is_bought, user % 10 * 4 + rng.integers(4, size=1200), rng.integers(40, size=1200))
    events = pl.DataFrame({"user": user, "item": item, "event": np.where(is_bought, "purchase", "glance")})
    events = events.with_columns(timestamp=1_700_000_000 + 600 * pl.int_range(1200))
    events.write_csv("events.csv")
    return events


def test_the_command_and_the_library_agree_on_files_and_on_stored_events_with_their_weights(events):
    def ndcg(study):
        return [model["ndcg"]["mean"] for part in (study, study["with_repeats"]) for model in part["models"].values()]

    on_file = mmfa("evaluate --events events.csv --split replay --factors 4 --json")["splits"]["replay"]
    assert ndcg(on_file) == pytest.approx(Recommender(4).evaluate(events, split="replay")["ndcg"].to_list())
    mmfa("import --events events.csv")
    mmfa("events --set glance=0")
    stored = mmfa("evaluate --split last --factors 4 --json")["splits"]["last"]
    assert stored["train"] + stored["test"] == events.filter(event="purchase").height
    expected = Recommender(4, event_weights={"glance": 0}).evaluate(events, split="last")
    assert ndcg(stored) == pytest.approx(expected["ndcg"].to_list())


def test_a_timed_log_is_also_split_by_time_and_shows_no_rating_error(events, tmp_path):
    printed = mmfa("evaluate --events events.csv --repeats 1 --factors 2 --report report.html")
    for shown in (printed, (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert all(words in shown for words in ("Warm split", "Time split", "Trending", "Own favourites"))
        assert "MSE" not in shown
