"""A program written against release 0.1 (commit 9d49380). Never adapt it to a later release.

    python client.py PACKAGE STORED_FOLDER

It works in the current folder, on a copy of what the release stored, and writes `transcript.json`. Under `same` are
the answers that must never change. Under `alike` are those that follow a new fit or the clock, and keep only their
fields and types. Under `used` are the routes and flags that it has called.
"""

import gzip
import importlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import polars as pl
from typer.testing import CliRunner

READING = "--encoding utf-8 --separator , --decimal point --date-order dmy --header --skip-bad-rows"
FILTERS = "n=3&offset=1&exclude=m3&exclude=m5&genre=comedy&genre=Drama&year_from=1960&year_to=2010&cold=never"


class Client:
    def __init__(self, package):
        self.package, self.cli = package, importlib.import_module(f"{package}.cli.main").cli
        self.transcript = {"same": {}, "alike": {}, "used": []}

    def note(self, kind, step, answer):
        self.transcript[kind][f"{len(self.transcript[kind])}. {step}"] = answer
        return answer

    def command(self, kind, line):
        result = CliRunner().invoke(self.cli, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == 0, f"{line}: {result.output}"
        self.transcript["used"].append(line)
        return self.note(kind, line, json.loads(result.stdout) if "--json" in line else None)

    def request(self, kind, line, body=None):
        method, path = line.split()
        response = self.http.request(method, path, json=body)
        self.transcript["used"].append(line)
        self.note("same", f"status of {line}", response.status_code)
        is_json = response.content and "json" in response.headers["content-type"]
        return self.note(kind, line, response.json() if is_json else None)

    @contextmanager
    def serving(self, database):
        line = f"serve --host 127.0.0.1 --port 0 --workers 1 --allow-no-token --db {database}"
        self.transcript["used"].append(line)
        with Path("server.log").open("w") as log:
            command, environment = [sys.executable, "-m", self.package, *line.split()], {"MMFA_ADMIN_TOKEN": "admin"}
            server = subprocess.Popen(command, env=os.environ | environment, stdout=log, stderr=log)
        try:
            while '"event": "ready"' not in (printed := Path("server.log").read_text()):
                assert server.poll() is None, printed
                time.sleep(0.05)
            url, headers = re.search(r"Serving on (\S+)", printed)[1], {"Authorization": "Bearer admin"}
            with httpx.Client(base_url=url, headers=headers, timeout=300, trust_env=False) as self.http:
                yield
        finally:
            server.terminate()
            server.wait()


def read_the_stored_database(client):
    client.command("same", "models --db mmfa.db --json")
    client.command("same", "recommend u1 -n 4 --genre comedy --cold never --explain --db mmfa.db --json")
    client.command("same", "recommend --all -n 2 --output lists.csv --db mmfa.db --json")
    client.note("same", "lists.csv", pl.read_csv("lists.csv").sort("user", "rank").head(12).to_dicts())
    client.command("same", "export exported --db mmfa.db --json")
    client.command("alike", "attributes --set runtime=auto --db mmfa.db --json")


def ask_for_lists(client):
    """Version 1 is of the default method, and version 2 of the paper's."""
    visitor = [{"item": "m2", "rating": 5}, {"item": "m7", "rating": 1}, {"item": "m4"}]
    for version in (2, 1):
        client.request("same", f"POST /admin/models/{version}/activate")
        for user in ("u1", "late", "viewer", "nobody"):
            client.request("same", f"GET /recommend/{user}?n=4")
        client.request("same", "GET /recommend/u2?n=2&cold_slots=1&explain=true")
        client.request("same", "POST /recommend?n=3", {"ratings": visitor, "cold": "only"})
        client.request(
            "same", "POST /predict", {"pairs": [{"user": "u1", "item": "posted/1"}, {"user": 7, "item": "m1"}]}
        )
    client.request("same", f"GET /recommend/u1?{FILTERS}")
    client.request("same", "GET /recommend/u1?n=4&diversity=0.7")
    drawn = client.request("alike", "GET /recommend/u1?n=4&explore=0.5&seed=3")
    client.note("same", "the items of a random draw", [entry["id"] for entry in drawn["items"]])
    client.request("same", f"GET /items/m1/similar?{FILTERS}")
    client.request("same", "GET /items/posted%2F1/audience?n=3&offset=1&exclude=u2")
    client.request("alike", "GET /items/m1/map")


def read_and_write(client):
    for path in ("status", "health/live", "health/ready", "metrics", "admin/models", "admin/jobs/1", "items/m0"):
        client.request("same", f"GET /{path}")
    client.request("same", "GET /items?q=film&n=2&offset=1")
    client.request("same", "GET /users/late/ratings?n=2&offset=1")
    client.request("same", "GET /users/viewer/ratings")
    item = {"title": "Low Orbit", "release_date": 2001, "genres": ["comedy"], "attributes": {"studio": "b"}}
    client.request("same", "POST /items", item | {"id": 77, "hidden": False})
    client.request("same", "POST /items", [{"id": "a"}, {"id": "b"}])
    client.request("same", "PUT /items/a", item | {"id": "a"})
    client.request("same", "PATCH /items/a", {"hidden": True, "attributes": {"studio": None, "runtime": 90}})
    client.request("same", "POST /ratings", {"user": "u1", "item": 77, "rating": 4.5, "timestamp": 1_700_000_000})
    client.request("same", "POST /ratings", [{"user": "new", "item": "m1", "timestamp": "2024-03-02T10:00:00Z"}])
    client.request("same", "GET /users/new/ratings")
    client.request("same", "GET /recommend/u3?n=3&cold=only")
    for path in ("users/u1/ratings/77", "users/new", "items/b"):
        client.request("same", f"DELETE /{path}")
    client.request("alike", "GET /items/b")
    client.request("alike", "POST /items", {"id": "a"})
    client.request("alike", "POST /ratings", {"user": "u1", "item": "unknown", "rating": 3})
    client.request("alike", "GET /recommend/u1?n=0")


def retrain(client):
    options = {"factors": 3, "method": "default", "seed": 1, "tune": False}
    job = client.http.post("/admin/retrain", json=options).json()
    client.transcript["used"].append("POST /admin/retrain")
    while job["status"] in ("queued", "running"):
        time.sleep(0.1)
        job = client.http.get(f"/admin/jobs/{job['id']}").json()
    client.note("same", "the job", [job["status"], job["model"]])
    client.request("alike", "GET /recommend/u1?n=2&cold_slots=1&explain=true")


def start_from_the_export(client):
    files = "--ratings export/ratings.csv --items export/items.csv"
    client.command("alike", f"import {files} --column user=user {READING} --dry-run --json")
    client.command("same", "import export --db copy.db --json")
    client.command("same", "export copied --db copy.db --json")
    client.command("alike", "train --factors 2 --tune --method default --seed 1 --db copy.db --json")
    client.command("alike", "models --activate 1 --db copy.db --json")
    client.command("alike", "evaluate export --repeats 1 --factors 2 --seed 1 --json")
    client.command("alike", f"evaluate {files} --split time --factors 2 --column user=user {READING} --json")
    client.command("alike", "evaluate --split cold --repeats 2 --factors 2 --report report.html --db copy.db --json")


def use_tables(client):
    from mmfa_core import MMFA

    table = pl.read_parquet("table.parquet")
    for name in ("default", "paper"):
        model = MMFA.load(f"{name}.mmfa")
        filled, uncertainty = model.impute(table.head(4), return_uncertainty=True)
        answers = {
            "parameters": model.get_params(),
            "fitted": [model.families_, model.factors_, model.n_iter_, model.converged_, model.objective_[-1]],
            "transform": model.transform(table.head(4)).rows(),
            "impute": [filled.to_dicts(), uncertainty.to_dicts()],
            "scores": [model.score(table), model.score_samples(table.head(4), original_units=True).tolist()],
            "anomalies": model.anomalies(table.head(40), validation=table, quantile=0.1).to_dicts(),
        }
        client.note("same", f"{name}.mmfa", answers)
    plain = table.select("fare", "zone", "warmth")
    options = {"scores": "lasso", "penalty": 0.1, "components": 1, "max_sweeps": 200, "tolerance": 0.1, "seed": 1}
    model = MMFA(2, families={"fare": "gaussian"}, method="default", **options).set_params(factors=1)
    model.fit(table=plain, y=None, client=None, on_sweep=lambda sweep, objective: None).save(file="new.mmfa")
    columns = [MMFA.load(path="new.mmfa").fit_transform(plain).columns, model.get_feature_names_out().tolist()]
    client.note("same", "a new table model", columns)

    plain.write_csv("plain.csv")
    given = f"plain.csv --column user= {READING} --json"
    fit = "--factors 1 --family fare=skewed --method default --scores ridge --seed 1"
    client.command("alike", f"table fit {given} --model new.mmfa {fit}")
    client.command("same", f"table embed {given} --model new.mmfa --output embedded.csv")
    client.command("same", f"table impute {given} --model new.mmfa --uncertainty --output filled.csv")
    client.command("alike", f"table anomalies {given} --model new.mmfa --validation plain.csv --quantile 0.1")
    client.note("same", "their columns", [pl.read_csv(name).columns for name in ("embedded.csv", "filled.csv")])


def use_the_recommender(client):
    from mmfa_core import ConvergenceWarning, FitError, InputError, Recommender

    ratings = pl.read_csv("export/ratings.csv").with_columns(timestamp=pl.lit("not a time"), value=pl.lit("none"))
    items = pl.read_csv("export/items.csv").select("item", "release_date", category=pl.lit("a"))
    for method in ("default", "paper"):
        model = Recommender(factors=2, seed=1, method=method, attributes={"category": "ignore"})
        assert model.fit(ratings=ratings, items=items) is model.fit(ratings.to_pandas(), items.to_pandas())
        mean, sd = predicted = model.predict(users=["u1", "nobody"], items=["m1", "nothing"])
        assert np.array_equal([mean, sd], [predicted.mean, predicted.sd])
        entries = model.recommend("u1", 2, ["m2", "m4", "posted/1", "nothing"])
        assert entries == model.recommend(user="u1", n=2, candidates=["m2", "m4", "posted/1"])
        client.note("alike", method, [[entry._asdict() for entry in entries], [*entries[0]], mean.tolist()])
        client.note("same", f"{method}: attributes", model.attributes)
    bases = [error.__base__.__name__ for error in (ConvergenceWarning, FitError, InputError)]
    client.note("same", "errors", bases)


def main(package, stored):
    shutil.copytree(stored, ".", dirs_exist_ok=True)
    Path("mmfa.db").write_bytes(gzip.decompress(Path("mmfa.db.gz").read_bytes()))
    client = Client(package)
    read_the_stored_database(client)
    with client.serving("mmfa.db"):
        ask_for_lists(client)
        read_and_write(client)
        retrain(client)
    start_from_the_export(client)
    use_tables(client)
    use_the_recommender(client)
    Path("transcript.json").write_text(json.dumps(client.transcript))


if __name__ == "__main__":
    main(*sys.argv[1:])
