"""How `0.1-events/` was made, from synthetic data. Run it only with a checkout of that release (commit c1efb1b):

PYTHONPATH=CHECKOUT:CHECKOUT/app python tests/released/record_events.py URL_OF_AN_EMPTY_POSTGRESQL_DATABASE
"""

import gzip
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
from client import Client
from record import store_transcript

STORED = Path(__file__).resolve().with_name("0.1-events")
START = 1_750_000_000
KINDS = (("Clay kitchen", "Kitchen", "flat"), ("Steel garden", "Garden", "house"))
THINGS = (("pot", "cup", "bowl", "plate", "pan"), ("spade", "rake", "fork", "shears", "trowel"))


def write_files(rng):
    """Even users live in flats and buy even items, for the kitchen; odd users garden. Each visit runs up the ids."""
    events, ratings = [], []
    for user in range(90):
        for _ in range(3):
            time, first = START + int(rng.integers(300_000)), int(rng.zipf(1.3) * 3 % 20)
            for step in range(int(rng.integers(2, 5))):
                item = 2 * ((first + step) % 20) + (user + (rng.random() < 0.05)) % 2
                kind = rng.choice(["view", "cart", "purchase", "spam"], p=[0.6, 0.15, 0.23, 0.02])
                events.append((f"u{user}", f"p{item}", kind, 2.0 if kind == "purchase" else None, time + 40.5 * step))
        for item in rng.choice(40, 4, replace=False) if user % 3 == 0 else []:
            ratings.append((f"u{user}", f"p{item}", int(rng.integers(1, 3)) + 3 * (item % 2 == user % 2), time))
    items = [
        {"item": f"p{n}", "title": f"{KINDS[n % 2][0]} {THINGS[n % 2][n // 2 % 5]}", "genres": KINDS[n % 2][1]}
        | {"price": 5.0 + n, "colour": ("red", "blue", "grün")[n % 3], "in_stock": n % 7 > 0}
        | {"added": f"2024-01-{n % 28 + 1:02}"}
        for n in range(42)
    ]
    users = [(f"u{n}", 20 + n % 50, KINDS[n % 2][2]) for n in range(90)] + [("attributes-only", 40, "house")]
    pl.DataFrame(events, ["user", "item", "event", "value", "timestamp"], orient="row").write_csv("events.csv")
    pl.DataFrame(ratings, ["user", "item", "rating", "timestamp"], orient="row").write_csv("ratings.csv")
    pl.DataFrame(items).write_csv("items.csv")
    pl.DataFrame(users, ["user", "age", "home"], orient="row").write_csv("users.csv")


def fill(client, database):
    """A model version, writes that it has not seen, and a version that has."""
    for line in (
        "import --events events.csv --items items.csv --users users.csv",
        "import --ratings ratings.csv",
        "events --set spam=-1",
        "train --factors 4",
    ):
        client.command("same", f"{line} --db {database}")
    with client.serving(database):
        posted = {"id": "posted/1", "title": "Steel garden hoe", "genres": ["Garden"]}
        client.request("same", "POST /items", posted | {"attributes": {"colour": "white"}})
        client.request("same", "PATCH /items/p0", {"hidden": True})
        client.request("same", "DELETE /users/u89")
        client.request("same", "PUT /users/late", {"attributes": {"home": "house", "pets": ["cat", "dög"]}})
        late = [
            {"user": "late", "item": f"p{2 * n + 1}", "event": "view", "timestamp": START + 301_000.25 + n}
            for n in range(4)
        ]
        client.request("same", "POST /events", [event | {"id": f"late-{n}"} for n, event in enumerate(late)])
    client.command("same", f"train --factors 3 --db {database}")


def store_databases(client, postgres_url):
    fill(client, "mmfa.db")
    client.command("same", f"export {STORED / 'export'}")
    sqlite3.connect("mmfa.db").execute("VACUUM INTO 'whole.db'")
    (STORED / "mmfa.db.gz").write_bytes(gzip.compress(Path("whole.db").read_bytes(), mtime=0))

    fill(client, postgres_url)
    dump = subprocess.check_output(["pg_dump", "--no-owner", "--rows-per-insert=500", postgres_url], text=True)
    # As plain SQL, which fills whichever schema it is run in.
    dump = re.sub(r"(?m)^(--|\\|SET |SELECT pg_catalog\.set_config).*\n", "", dump).replace("public.", "")
    (STORED / "postgresql.sql.gz").write_bytes(gzip.compress(dump.encode(), mtime=0))


def store_recommenders():
    from mmfa import Recommender

    events, ratings, items, users = (pl.read_csv(f"{name}.csv") for name in ("events", "ratings", "items", "users"))
    added = pl.DataFrame({"item": ["added"], "title": ["Steel garden hose"], "price": [12.0]})
    for name, log in {"unrated": events, "rated": pl.concat([events, ratings], how="diagonal_relaxed")}.items():
        model = Recommender(4, event_weights={"spam": -1}).fit(log, items, users)
        model.add_items(added).save(STORED / f"{name}.mmfa")


def main(postgres_url):
    shutil.rmtree(STORED, ignore_errors=True)
    STORED.mkdir()
    with tempfile.TemporaryDirectory() as making:
        os.chdir(making)
        client = Client("mmfa")
        write_files(np.random.default_rng(0))
        store_databases(client, postgres_url)
        store_recommenders()
        store_transcript(client, STORED, "client_events.py")


if __name__ == "__main__":
    main(*sys.argv[1:])
