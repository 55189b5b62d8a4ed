"""How `0.1/` was made, from synthetic data. Run it only with a checkout of that release (commit 9d49380):

PYTHONPATH=CHECKOUT python tests/released/record.py
"""

import gzip
import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import typer
from client import Client

STORED = Path(__file__).resolve().with_name("0.1")


def write_files(rng):
    """Even users like even items, which are old dramas; odd users like new comedies."""
    user, item = (grid.ravel() for grid in np.indices((40, 30)))
    own = user % 2 == item % 2
    ratings = pl.DataFrame(
        {
            "user": [f"u{n}" for n in user],
            "item": [f"m{n}" for n in item],
            "rating": np.clip(np.round(np.where(own, 4.2, 2) + rng.normal(0, 0.7, len(own))), 1, 5),
            "timestamp": rng.integers(10**9, 16 * 10**8, len(own)),
        }
    )
    ratings.filter(rng.random(len(own)) < np.where(own, 0.55, 0.15)).write_csv("ratings.csv")
    items = [
        (f"m{n}", f"=Film {n}, é", 1960 + 40 * (n % 2) + n % 9, ("Drama|War", "Comedy")[n % 2], 80 + n, "ab"[n % 2])
        for n in range(32)
    ]
    pl.DataFrame(items, ["item", "title", "year", "genres", "runtime", "studio"], orient="row").write_csv("items.csv")


def store_database(client):
    """Two model versions, and then writes that neither has seen."""
    for line in (
        "import .",
        "attributes --set runtime=ignore",
        "train --factors 4",
        "train --factors 3 --method paper",
    ):
        client.command("same", line)
    client.command("same", "models --activate 1")
    with client.serving("mmfa.db"):
        client.request("same", "POST /items", {"id": "posted/1", "release_date": "2004-05-06", "genres": ["Comedy"]})
        client.request("same", "PATCH /items/m0", {"hidden": True})
        client.request("same", "DELETE /users/u39")
        late = [("late", "m1", 5), ("late", "m2", 1.5), ("late", "posted/1", 4), ("viewer", "m4", None)]
        body = [{"user": u, "item": i, "rating": r, "timestamp": 17 * 10**8 + n} for n, (u, i, r) in enumerate(late)]
        client.request("same", "POST /ratings", body)
    client.command("same", f"export {STORED / 'export'}")
    sqlite3.connect("mmfa.db").execute("VACUUM INTO 'whole.db'")
    (STORED / "mmfa.db.gz").write_bytes(gzip.compress(Path("whole.db").read_bytes(), mtime=0))


def store_tables(rng, rows=120):
    """A column of every family, with gaps in the first rows."""
    from mmfa_core import MMFA

    size = rng.normal(size=rows)
    table = pl.DataFrame(
        {
            "id": [f"t{n}" for n in range(rows)],
            "warmth": 15 + 5 * size + rng.normal(size=rows),
            "fare": np.exp(size + 0.2 * rng.normal(size=rows)),
            "delay": size + rng.standard_t(4, rows),
            "airport": size + rng.normal(size=rows) > 0,
            "seats": rng.binomial(4, 1 / (1 + np.exp(-size))),
            "stops": rng.poisson(np.exp(size / 2)),
            "wait": rng.exponential(np.exp(size / 2)),
            "level": np.digitize(size + rng.normal(size=rows), [-1, 1]) * 5,
            "zone": np.where(size + rng.normal(size=rows) > 0, "north", "south"),
            "counts": rng.multinomial(6, [0.5, 0.3, 0.2], rows).tolist(),
            "heading": rng.vonmises(size, 4),
        }
    )
    gaps = {name: pl.when(pl.int_range(rows) != n % 4).then(name) for n, name in enumerate(table.columns[1:])}
    table = table.with_columns(**gaps)
    table.write_parquet(STORED / "table.parquet")
    families = {"fare": "skewed", "delay": "student", "seats": "binomial(4)", "wait": "exponential", "level": "levels"}
    families |= {"stops": "poisson", "heading": "von_mises_fisher"}
    MMFA(2, families=families, components=2).fit(table).save(STORED / "default.mmfa")
    MMFA(2, method="paper", max_sweeps=30).fit(table).save(STORED / "paper.mmfa")


def flags_by_command(command, path=()):
    if hasattr(command, "commands"):
        found = (flags_by_command(each, (*path, name)) for name, each in command.commands.items())
        return {name: flags for each in found for name, flags in each.items()}
    return {
        " ".join(path): [flag for each in command.params for flag in each.opts + each.secondary_opts if flag[0] == "-"]
    }


def check_that_every_route_was_used(client, used):
    with client.serving("mmfa.db"):
        paths = client.http.get("/openapi.json").json()["paths"]
    for path, methods in paths.items():
        for method in methods:
            pattern = re.sub(r"\{\w+\}", "[^/?]+", f"{method.upper()} {path}") + r"(\?.*)?"
            assert any(re.fullmatch(pattern, line) for line in used), f"the client never calls {method} {path}"


def store_transcript(client, stored, program, *arguments):
    """Run a client program on what was stored, and keep its answers and the release's flags. Gives what it used."""
    with tempfile.TemporaryDirectory() as using:
        subprocess.run([sys.executable, stored.with_name(program), *arguments, stored], cwd=using, check=True)
        text = Path(using, "transcript.json").read_text()
    transcript = json.loads(text, parse_float=lambda n: float(f"{float(n):.6g}"))
    used = transcript.pop("used")
    transcript["flags"] = flags_by_command(typer.main.get_command(client.cli))
    (stored / "expected.json").write_text(json.dumps(transcript, separators=(",", ":")))
    return used


def main():
    shutil.rmtree(STORED, ignore_errors=True)
    STORED.mkdir()
    with tempfile.TemporaryDirectory() as making:
        os.chdir(making)
        client, rng = Client("app"), np.random.default_rng(0)
        write_files(rng)
        store_database(client)
        store_tables(rng)
        check_that_every_route_was_used(client, store_transcript(client, STORED, "client.py", "app"))


if __name__ == "__main__":
    main()
