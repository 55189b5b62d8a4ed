"""A program written against release 0.1 keeps working, and what the release stored opens whole."""

import json
import math
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from mmfa.cli.main import cli

STORED = Path(__file__).with_name("0.1")
EXPECTED = json.loads((STORED / "expected.json").read_text())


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


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where the client has run."""
    folder = tmp_path_factory.mktemp("client")
    command = [sys.executable, STORED.with_name("client.py"), "mmfa", STORED]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    return folder


def test_the_client_gets_the_answers_that_the_release_gave(folder):
    transcript = json.loads((folder / "transcript.json").read_text())
    found = [
        line
        for kind in ("same", "alike")
        for line in differences(EXPECTED[kind], transcript[kind], kind, kind == "same")
    ]
    assert not found, "\n".join(found)


@pytest.mark.parametrize("source", ["exported", "copied"], ids=["the database", "the export"])
@pytest.mark.parametrize("name", ["ratings.csv", "items.csv"])
def test_all_the_stored_data_comes_back(folder, source, name):
    old, new = ((path / name).read_text(encoding="utf-8").splitlines() for path in (STORED / "export", folder / source))
    assert (new[0], sorted(new)) == (old[0], sorted(old))


@pytest.mark.parametrize("name", EXPECTED["flags"])
def test_every_released_flag_is_still_taken(name):
    """Including those that the client cannot use cheaply, such as Dask's and the demo's."""
    command = typer.main.get_command(cli)
    for word in name.split():
        command = command.commands[word]
    assert set(EXPECTED["flags"][name]) <= {flag for each in command.params for flag in each.opts + each.secondary_opts}


def test_the_comparison_sees_a_changed_number_a_lost_field_and_a_changed_type():
    old = {"items": [{"id": "a", "score": 0.5}]}
    assert not list(differences(old, {"items": [{"id": "a", "score": 0.50001, "more": 1}]}, "", is_exact=True))
    assert list(differences(old, {"items": [{"id": "a", "score": 0.51}]}, "", is_exact=True))
    for items in ([], [{"id": "b"}], [{"id": 1, "score": 2}]):
        assert list(differences(old, {"items": items}, "", is_exact=False))
