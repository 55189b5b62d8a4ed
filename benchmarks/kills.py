"""Kill the server or the trainer again and again under writes, and check after each kill that nothing is amiss."""

from __future__ import annotations

import argparse
import os
import random
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

import httpx

from benchmarks.load import Server, serving
from benchmarks.measuring import MMFA, print_table
from benchmarks.shop import POSTGRES_HELP, item, trained_shop
from mmfa.scratch import scratch_folder
from mmfa.store.database import Database
from mmfa.store.models.versions import list_versions, load_version

USERS, ITEMS, ROWS_A_WRITE, LANES = 4_500, 200, 3, 4
FAULTS = ("Acknowledged writes lost", "Writes stored in part or twice", "Half-written models", "Folders left")
_QUIET: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


class Writer:
    """Sends numbered batches to one route. One that got no answer is sent again, until it has one."""

    def __init__(self, path: str, row: Callable[[int, int], dict[str, Any]], stored: str) -> None:
        self.path, self._row, self._stored = path, row, stored
        self.acknowledged = self.retried = 0  # batches 0 to `acknowledged` - 1 have had their answer
        self._is_retry = False

    def write(self, client: httpx.Client, stopped: threading.Event) -> None:
        while not stopped.wait(0.02):
            batch = [self._row(self.acknowledged, place) for place in range(ROWS_A_WRITE)]
            try:
                status = client.post(self.path, json=batch).status_code
            except httpx.TransportError:
                self._is_retry = True
                return
            assert status == 201 or (self._is_retry and self.path == "/items" and status == 409), status
            self.acknowledged, self.retried, self._is_retry = (
                self.acknowledged + 1,
                self.retried + self._is_retry,
                False,
            )

    def faults(self, database: Database) -> Iterator[tuple[str, object]]:
        rows = Counter(int(name.split("-")[1]) for (name,) in database.fetch(self._stored, []))
        yield from ((FAULTS[0], (self.path, batch)) for batch in range(self.acknowledged) if batch not in rows)
        yield from ((FAULTS[1], (self.path, batch)) for batch, count in rows.items() if count != ROWS_A_WRITE)


def make_writers() -> list[Writer]:
    """Several of ratings and of events, so that kills fall on groups of requests that are committed together."""

    def feedback(table: str, lane: int) -> Writer:
        mark = f"{table[0]}{lane}-"

        def row(batch: int, place: int) -> dict[str, Any]:
            own = {"rating": 1 + (batch + place) % 5} if table == "ratings" else {"id": f"{mark}{batch}/{place}"}
            return {"user": f"{mark}{batch}", "item": place} | own

        stored = f"SELECT users.id FROM {table} JOIN users ON key = user_key WHERE substr(users.id, 1, 3) = '{mark}'"
        return Writer(f"/{table}", row, stored)

    items = Writer("/items", lambda n, k: item(f"i-{n}-{k}", n), "SELECT id FROM items WHERE substr(id, 1, 2) = 'i-'")
    return [*(feedback(table, lane) for table in ("ratings", "events") for lane in range(LANES)), items]


@contextmanager
def writing(server: Server, writers: list[Writer]) -> Iterator[None]:
    stopped = threading.Event()
    with ThreadPoolExecutor(len(writers)) as pool:
        running = [pool.submit(writer.write, server.client, stopped) for writer in writers]
        try:
            yield
        finally:
            stopped.set()
    for each in running:
        each.result()


def kill_server(server: Server, writers: list[Writer], rng: random.Random) -> str:
    with writing(server, writers):
        time.sleep(rng.uniform(0.1, 0.5))
        server.process.kill()
    return "The server"


def kill_trainer(server: Server, database: Database, writers: list[Writer], rng: random.Random) -> str:
    """Mostly once it has begun to store its version, which is where a kill could do harm."""
    versions = "SELECT max(version) FROM model_versions"
    awaited = versions if rng.random() < 0.8 else "SELECT max(id) FROM jobs"
    before, last = database.fetch(awaited, []), database.fetch(versions, [])[0][0]
    with subprocess.Popen([*MMFA, "train", "--factors", "8", "--db", database.url], **_QUIET) as trainer:
        while database.fetch(awaited, []) == before:
            assert trainer.poll() in (None, 0), "the training failed"
            time.sleep(0.005)
        with writing(server, writers):
            time.sleep(rng.uniform(0, 0.3))
            trainer.kill()
    if trainer.returncode == 0:
        return ""
    newest = database.fetch("SELECT ready FROM model_versions WHERE version > ?", [last])
    return f"The trainer, {'before' if not newest else 'after' if newest[0][0] else 'while'} storing its model"


def model_faults(server: Server, database: Database) -> Iterator[tuple[str, object]]:
    """The model that is served must be ready, load whole, and have a posterior for each user who never changes."""
    answer = server.client.get("/recommend/1").raise_for_status().json()
    version = answer["model"]
    with database.read() as connection:
        is_ready = version in [each["version"] for each in list_versions(connection)]
        load_version(connection, version)
    [(posteriors,)] = database.fetch(
        "SELECT count(*) FROM user_posteriors WHERE version = ? AND user_key <= ?", [version, USERS]
    )
    if not (is_ready and posteriors == USERS and len(answer["items"]) == 10):
        yield FAULTS[2], version


def run(url: str, kills: int, writers: list[Writer]) -> tuple[Counter[str], set[tuple[str, object]]]:
    rng, victims, faults = random.Random(0), Counter[str](), set[tuple[str, object]]()
    with Database(url) as database, ExitStack() as stack:
        server = stack.enter_context(serving(*MMFA, "serve", "--db", url))
        while victims.total() < kills:
            if victims.total() % 2:
                victim = kill_trainer(server, database, writers, rng)
            else:
                victim = kill_server(server, writers, rng)
                stack.close()
                server = stack.enter_context(serving(*MMFA, "serve", "--db", url))
            victims.update([victim] if victim else [])
            faults.update(model_faults(server, database), *(writer.faults(database) for writer in writers))
            print(f"{victims.total()} kills, {len(faults)} faults", end="\r", file=sys.stderr)
        with writing(server, writers):  # the last retries
            time.sleep(1)
        faults.update(*(writer.faults(database) for writer in writers))
    return victims, faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--postgres", metavar="URL", help=POSTGRES_HELP)
    arguments, writers = parser.parse_args(), make_writers()
    with trained_shop(arguments.postgres, USERS, ITEMS) as url, scratch_folder() as temporary:
        os.environ["TMPDIR"] = str(temporary)  # for the processes that are killed
        victims, faults = run(url, arguments.kills, writers)
        # The last server is stopped by SIGTERM, and had cleared what those before it left.
        faults.update((FAULTS[3], path.name) for path in temporary.iterdir())
    print_table(("Killed", "Times"), sorted(victims.items()))
    print_table(
        ("A writer to", "Writes acknowledged", "Retried"), [(w.path, w.acknowledged, w.retried) for w in writers]
    )
    print_table(("Fault", "Count"), [(name, sum(kind == name for kind, _ in faults)) for name in FAULTS])
    sys.exit(f"Faults: {sorted(map(str, faults))}" if faults else 0)


if __name__ == "__main__":
    main()
