"""A program written against a release keeps working, and what the release stored opens whole."""

import csv
import gzip
import json
import math
import subprocess
import sys
from functools import reduce
from pathlib import Path

import pytest
import sqlalchemy as sa
import typer
from typer.testing import CliRunner

from mmfa.cli.main import cli

HERE = Path(__file__).parent
# By the folder of what a release stored: its client program, with that program's first arguments.
CLIENTS = {"0.1": [HERE / "client.py", "mmfa"], "0.1-events": [HERE / "client_events.py"]}


def differences(old, new, path, is_exact):
    """An object may gain fields. Unless `is_exact`, only types must stay, and a list is judged by its first entry."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from (
                differences(value, new[key], f"{path} > {key}", is_exact) if key in new else [f"{path} lost {key}"]
            )
    elif isinstance(old, list) and isinstance(new, list) and (len(old) == len(new) if is_exact else new or not old):
        for place, pair in enumerate(zip(old, new if is_exact else new[:1], strict=False)):
            yield from differences(*pair, f"{path} > {place}", is_exact)
    elif not (is_same(old, new) if is_exact else old is None or json_type(old) is json_type(new)):
        yield f"{path}: {old!r:.200} became {new!r:.200}"


def is_same(old, new):
    if json_type(old) is json_type(new) is float:
        return math.isclose(old, new, rel_tol=1e-3, abs_tol=1e-4) if isinstance(old, float) else old == new
    return old == new


def json_type(value):
    return float if type(value) is int else type(value) if value != [] else None


@pytest.fixture(scope="module", params=CLIENTS)
def stored(request):
    return HERE / request.param


@pytest.fixture(scope="module")
def folder(stored, tmp_path_factory):
    """Where the client has run."""
    folder = tmp_path_factory.mktemp("client")
    command = [sys.executable, *CLIENTS[stored.name], stored]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    return folder


def expected(stored):
    return json.loads((stored / "expected.json").read_text())


def assert_holds_the_export(folder, stored):
    """A later export may have more columns, after the release's."""
    for path in (stored / "export").glob("*.csv"):
        old, new = (list(csv.reader(each.read_text("utf-8").splitlines())) for each in (path, folder / path.name))
        new = [row[: len(old[0])] for row in new]
        assert (new[0], sorted(new)) == (old[0], sorted(old))


def test_the_client_gets_the_answers_that_the_release_gave(stored, folder):
    old, new = expected(stored), json.loads((folder / "transcript.json").read_text())
    found = [line for kind in ("same", "alike") for line in differences(old[kind], new[kind], kind, kind == "same")]
    assert not found, "\n".join(found)


@pytest.mark.parametrize("source", ["exported", "copied"], ids=["the database", "the export"])
def test_all_the_stored_data_comes_back(stored, folder, source):
    assert_holds_the_export(folder / source, stored)


def test_every_released_flag_is_still_taken(stored):
    """Including those that the client cannot use cheaply, such as Dask's and the demo's."""
    root = typer.main.get_command(cli)
    for name, flags in expected(stored)["flags"].items():
        command = reduce(lambda group, word: group.commands[word], name.split(), root)
        assert set(flags) <= {flag for each in command.params for flag in each.opts + each.secondary_opts}, name


def test_a_postgresql_database_of_a_release_opens_whole(postgres_url, tmp_path):
    stored = HERE / "0.1-events"
    with sa.create_engine(postgres_url, poolclass=sa.NullPool).begin() as connection:
        dump = gzip.decompress((stored / "postgresql.sql.gz").read_bytes())
        connection.connection.driver_connection.execute(dump)

    def run(line):
        result = CliRunner().invoke(cli, [*line.split(), "--json", "--db", postgres_url], catch_exceptions=False)
        return json.loads(result.stdout)

    run(f"export {tmp_path}")
    assert_holds_the_export(tmp_path, stored)
    line = "recommend u1 -n 3 --where price:<=40 --repeats"
    [answer] = [answer for step, answer in expected(stored)["same"].items() if line in step]
    assert not list(differences(answer, run(line), line, is_exact=True))
    assert run("train --factors 2")["version"] == 3


def test_the_comparison_sees_a_changed_number_a_lost_field_and_a_changed_type():
    old = {"items": [{"id": "a", "score": 0.5}]}
    assert not list(differences(old, {"items": [{"id": "a", "score": 0.50001, "more": 1}]}, "", is_exact=True))
    assert list(differences(old, {"items": [{"id": "a", "score": 0.51}]}, "", is_exact=True))
    for items in ([], [{"id": "b"}], [{"id": 1, "score": 2}]):
        assert list(differences(old, {"items": items}, "", is_exact=False))
