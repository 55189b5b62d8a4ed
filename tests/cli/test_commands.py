"""The commands, run in this process; and the demo, in its own."""

import json

import polars as pl
import pytest
from typer.testing import CliRunner

from mmfa.cli import training
from mmfa.cli.main import cli
from mmfa.errors import InvalidInputError
from tests.support import Server, ids, run_mmfa, trips, two_tastes


@pytest.fixture
def mmfa(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(training, "yield_processor", lambda: None)  # it could not be undone for the other tests
    ratings, items = two_tastes()
    ratings.with_row_index("timestamp").write_csv("ratings.csv")
    extra = {"code": "tt" + pl.col("item"), "runtime": pl.int_range(60) % 2 * 40 + 90}
    items.with_columns(pl.col("genres").list.join("|"), title="=\x1b[31m" + pl.col("title"), **extra).write_csv(
        "items.csv"
    )

    def mmfa(command):
        result = CliRunner().invoke(cli, command.split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout) if "--json" in command else result

    return mmfa


def test_import_train_and_recommend(mmfa, tmp_path):
    assert "dry run" in mmfa("import . --dry-run").stdout
    assert not (tmp_path / "mmfa.db").exists()
    counts = mmfa("import . --json")
    assert [counts[name] for name in ("ratings", "users", "items", "skipped")] == [two_tastes()[0].height, 120, 60, 0]
    assert "'code' is left out" in mmfa("train --factors 4").stderr
    body = mmfa("recommend u1 -n 3 --json")
    assert (body["user"], body["model"], len(body["items"])) == ("u1", 1, 3)
    assert "\x1b" not in mmfa("recommend u1 --explain").stdout

    for name, read in (("all.csv", pl.read_csv), ("all.parquet", pl.read_parquet)):
        assert mmfa(f"recommend --all -n 3 -o {name} --json") == {"rows": 360}
        assert read(name).filter(user="u1")["item"].to_list() == [item["id"] for item in body["items"]]
    assert pl.read_csv("all.csv")["title"].str.starts_with("'=").all()
    with pytest.raises(InvalidInputError, match="--output"):
        mmfa("recommend --all")


def test_attributes_can_be_set_and_versions_switched(mmfa):
    mmfa("import .")
    assert [use["family"] for use in mmfa("attributes --json")["attributes"]] == ["ignore", "gaussian"]
    mmfa("attributes --set runtime=categorical")
    tuned = mmfa("train --factors 3 --tune --json")
    assert tuned["attributes"][1] == {"name": "runtime", "family": "categorical", "reason": "chosen"}
    mmfa("train --method paper")
    paper, first = mmfa("models --activate 1 --json")["models"]
    assert (paper["settings"]["factors"], paper["active"], first["active"]) == (10, False, True)
    assert first["tuning"]["reasons"].keys() <= first["settings"].keys()
    with pytest.raises(InvalidInputError, match="'length'"):
        mmfa("attributes --set length=gaussian")


def test_evaluate_on_files_and_on_the_database(mmfa, tmp_path):
    result = mmfa("evaluate . --repeats 2 --factors 4 --json --report report.html")
    for study in result["splits"].values():
        models = study["models"]
        assert list(models) == ["default", "paper", "most_popular", "chance"]
        assert models["default"]["mse"]["mean"] < 0.5 * models["chance"]["mse"]["mean"]
        assert models["default"]["ndcg"]["mean"] > 1.3 * models["chance"]["ndcg"]["mean"]
        assert models["default"]["ndcg"]["margin"] > 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("data:image/svg+xml") == 4
    assert "://" not in page
    mmfa("import .")
    assert mmfa("evaluate --repeats 2 --factors 4 --json")["splits"] == result["splits"]
    assert "the latest fifth" in mmfa("evaluate --split time --factors 4").stdout
    assert list(mmfa("evaluate --split last --split time --factors 4 --json")["splits"]) == ["last", "time"]


def test_evaluate_plain_interactions(mmfa):
    models = mmfa("evaluate . --column rating= --split warm --repeats 1 --factors 4 --json --report r.html")["splits"][
        "warm"
    ]["models"]
    assert models["default"]["mse"]["mean"] is None
    assert models["default"]["ndcg"]["mean"] > models["chance"]["ndcg"]["mean"]


def test_table_commands(mmfa):
    table = trips(300)
    table.with_columns(table["fare"].scatter(3, None), table["warmth"].scatter(5, 99)).write_csv("new.csv")
    trips(400, seed=1).write_parquet("usual.parquet")
    fitted = mmfa("table fit usual.parquet --factors 3 --family stops=gaussian --json")
    assert (fitted["families"]["stops"], fitted["families"]["trip_id"], fitted["factors"]) == ("gaussian", "ignore", 3)
    mmfa("table embed new.csv --model table.mmfa -o scores.parquet")
    assert pl.read_parquet("scores.parquet").columns == ["trip_id", "factor_0", "factor_1", "factor_2"]
    filled = pl.read_csv(mmfa("table impute new.csv --uncertainty").stdout_bytes)
    assert filled["fare"][3] == pytest.approx(trips(300)["fare"][3], rel=0.5)
    assert filled["fare_uncertainty"].arg_max() == 3
    oddest = mmfa("table anomalies new.csv --model table.mmfa --validation usual.parquet --json")[0]
    assert (oddest["row"], oddest["columns"], oddest["trip_id"]) == (5, ["warmth"], "t5")


def test_an_error_is_one_clear_line(sqlite_url):
    done = run_mmfa("recommend", "u1", "--db", sqlite_url, check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("Error: No model has been trained yet")


def test_text_that_the_terminal_cannot_show_is_escaped(tmp_path):
    (tmp_path / "ratings.csv").write_text("user,item\nbjörn,1\n", encoding="utf-8")
    assert r"bj\xf6rn" in run_mmfa("import", tmp_path, "--dry-run", env={"PYTHONIOENCODING": "ascii"}).stdout


def test_the_demo_serves_real_lists_and_is_harmless_to_run_again(sqlite_url):
    for is_first in (True, False):
        with Server(sqlite_url, command="demo") as server:
            assert "Recommended to user" in server.log
            assert ("Training" in server.log) == is_first
            assert server.client.get("/status").json()["model"] == 1
            assert "1196" in ids(server.client, "/items/260/similar")  # The Empire Strikes Back, for Star Wars


def test_the_demo_leaves_other_data_alone(mmfa):
    mmfa("import .")
    assert "holds other data" in run_mmfa("demo", "--port", 0, check=False).stderr
