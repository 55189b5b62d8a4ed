"""A recorded shelf under wrk, with no rules and with three, beside the plain list of the same users.

It records its lists in the database, whose items need two attributes or more, such as genres and a year.
"""

from __future__ import annotations

import argparse
import time
from typing import Any

from benchmarks.load import Server, plain_paths, serving, shares_kept
from benchmarks.measuring import MMFA, print_table
from benchmarks.serving import PLAIN, in_turns

_LONGEST_WAIT_SECONDS = 120


def three_rules(server: Server) -> list[dict[str, Any]]:
    """A boost of a common label, a pin, and a cap on whichever other attribute has the most values."""
    attributes = server.client.get("/attributes").json()["attributes"]
    boosted = next(each for each in attributes if each["kind"] == "label")
    others = [each for each in attributes if each is not boosted]
    capped = max(others, key=lambda each: len(each.get("values", ())))
    return [
        {"boost": 3, "where": [f"{boosted['name']}:{boosted['values'][1]['value']}"]},
        {"pin": server.client.get("/trending?n=1&offset=100").json()["items"][0]["id"], "position": 1},
        {"at_most": 2, "per": capped["name"]},
    ]


def recorded_lists(server: Server, name: str) -> int:
    """Once the shelf's report has stopped growing."""
    count, end = 0, time.monotonic() + _LONGEST_WAIT_SECONDS
    while time.monotonic() < end:
        time.sleep(3)
        earlier, count = count, server.client.get(f"/admin/shelves/{name}/report").json()["total"]["lists"]
        if count == earlier > 0:
            return int(count)
    raise TimeoutError(f"the report of {name} has not settled")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("database", help="a trained one")
    parser.add_argument("--seconds", type=int, default=5, help="of each warm-up")
    arguments = parser.parse_args()
    paths = plain_paths(arguments.database)
    with serving(*MMFA, "serve", "--db", arguments.database) as server:
        rules = three_rules(server)
        shelves = {"no-rules": {}, "three-rules": {"rules": rules}}
        shelves["three-rules-exact"] = {"rules": rules, "options": {"approximate": False}}
        asked = {}
        for name, shelf in shelves.items():
            server.client.put(f"/admin/shelves/{name}", json=shelf).raise_for_status()
            asked[name] = [path.replace("/recommend/", f"/shelves/{name}?user=") for path in paths]
        loads = in_turns({name: (server, own) for name, own in ({PLAIN: paths} | asked).items()}, arguments.seconds)
        recorded = {name: recorded_lists(server, name) for name in shelves}
        kept = shares_kept(server, asked["three-rules-exact"], asked["three-rules"])
    print_table(
        ("Load", "Requests a second", "Median ms", "p99 ms", "Failed", "Rate / plain", "Lists recorded"),
        [(name, *each, each.rate / loads[PLAIN].rate, recorded.get(name, "")) for name, each in loads.items()],
    )
    print_table(("Rules", *kept), [(rules, *kept.values())])


if __name__ == "__main__":
    main()
