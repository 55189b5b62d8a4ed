"""A program written against the release that added events (commit c1efb1b). Never adapt it to a later release.

    python client_events.py STORED_FOLDER

It uses what that release added to the one before, and writes a transcript as `client.py` does.
"""

import gzip
import json
import shutil
import sys
from pathlib import Path

import polars as pl
from client import Client
from scipy.sparse import csr_array

WHERE = "where=price:<=40&where=colour:!red|green&where=in_stock:true&where=added:>=2024-01-05"
CANDIDATES = "candidates=p2&candidates=p4&candidates=p7&candidates=gone"
READING = "--encoding utf-8 --unrated 0"


def read_the_stored_database(client):
    for line in (
        "models",
        "events",
        "recommend u1 -n 3 --where price:<=40 --repeats",
        "recommend u2 --candidates p2 --candidate p4 --candidate p7 --repeats",
        "trending -n 3 --genre garden --where colour:red|blue",
        "trending --candidates p2 --candidate p7",
        "export exported",
    ):
        client.command("same", f"{line} --db mmfa.db --json")
    client.command("alike", "backup backup.db --db mmfa.db --json")
    client.command("same", "models --db backup.db --json")


def ask_for_lists(client):
    """Version 2 has seen all that is stored."""
    for user in ("u1", "u2", "late", "attributes-only", "nobody"):
        client.request("same", f"GET /recommend/{user}?n=4")
    for options in (WHERE, CANDIDATES, "repeats=true", "explain=true", "diversity=0.5", "cold_slots=1", "exlude=p1"):
        client.request("same", f"GET /recommend/u3?n=3&{options}")
    events = [{"item": "p1", "event": "view"}, {"item": "gone"}, {"item": "p3", "event": "purchase", "value": 2}]
    events = [event | {"timestamp": 1_750_400_000 + 60 * n} for n, event in enumerate(events)]
    body = {"events": events, "n": 3, "where": ["price:>10"]}
    client.request("same", "POST /recommend?unknown_items=skip", body)
    client.request("same", "POST /recommend?unknown_items=skip", body | {"user": "u4", "candidates": ["p2", "p8"]})
    for path in ("trending", "items/p2/similar"):
        client.request("same", f"GET /{path}?n=3&{WHERE}")
        client.request("same", f"GET /{path}?{CANDIDATES}")
    client.request("same", "GET /items/p2/audience?n=3")


def ask_an_older_version(client):
    """Version 1 has not seen the late user, nor the item that was posted for gardeners."""
    client.request("same", "POST /admin/models/1/activate")
    answer = client.request("alike", "GET /recommend/late?n=3&explain=true")
    client.note("same", "what a late user is offered", [entry["genres"] for entry in answer["items"]])
    answer = client.request("alike", "GET /recommend/u1?n=1&cold=only&where=colour:white")
    client.note("same", "the posted item", [entry["id"] for entry in answer["items"]])


def read_and_write(client):
    for path in ("status", "attributes", "users/u1", "users/late/events?n=2&offset=1", "users/u0/ratings"):
        client.request("same", f"GET /{path}")
    client.request("same", f"GET /items?n=3&{WHERE}")
    client.request("same", f"GET /items?{CANDIDATES}")
    event = {"user": "new", "item": "p1", "event": "cart", "value": 2, "timestamp": 1_750_500_000_250, "id": "e1"}
    client.request("same", "POST /events", event)
    client.request("same", "POST /events", [event, event | {"id": "late-0"}, {"user": 7, "item": "p2"}])
    unknown = {"user": "new", "item": "made", "timestamp": "2025-06-22T10:00:00Z"}
    client.request("alike", "POST /events", unknown)
    client.request("same", "POST /events?unknown_items=skip", [unknown, unknown | {"item": "p3"}])
    client.request("same", "POST /events?unknown_items=create", unknown)
    client.request("same", "POST /ratings?unknown_items=skip", unknown | {"item": "gone", "rating": 3})
    client.request("same", "GET /users/new/events")
    client.request("same", "GET /items/made")
    client.request("same", "PUT /users/profiled", {"attributes": {"age": 30, "home": "flat"}})
    client.request("same", "PATCH /users/profiled", {"attributes": {"age": None, "home": "house"}})
    client.request("alike", "GET /recommend/profiled?n=2")
    client.request("alike", "GET /recommend/u1?where=colur:red")
    client.request("same", "DELETE /users/u5")
    client.request("alike", "GET /users/u5/events")


def start_from_the_export(client):
    files = "--events export/events.csv --items export/items.csv --users export/users.csv"
    client.command("alike", f"import {files} {READING} --dry-run --json")
    client.command("same", "import export --db copy.db --json")
    client.command("same", "export copied --db copy.db --json")
    client.command("same", "events --set view=0.1 --set spam=auto --db copy.db --json")
    client.command("alike", "train --factors 2 --no-time --db copy.db --json")
    client.command("alike", f"evaluate {files} --split last --factors 2 --no-time --json")


def described(value):
    """Named tuples as objects, so that their fields' names count and more may be added."""
    if hasattr(value, "_asdict"):
        return described(value._asdict())
    if hasattr(value, "__dataclass_fields__"):
        return described(vars(value))
    if isinstance(value, dict):
        return {key: described(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [described(entry) for entry in value]
    return value.tolist() if hasattr(value, "tolist") else value


def lists_of(model):
    narrowed = {"candidates": [f"p{n}" for n in range(20)], "where": "price:>10", "exclude": ["p3"]}
    return described(
        {
            "recommend": model.recommend("u1", 3, None, True, diversity=0.3, cold_slots=1),
            "narrowed": model.recommend(user="u2", n=3, **narrowed),
            "visitor": model.recommend(history=["p1", "p3", "gone"], n=3),
            "attributes only": model.recommend("attributes-only", 2),
            "many": model.recommend_many(users=["u1", "nobody"], n=2, repeats=False, **narrowed).to_dicts(),
            "everyone": model.recommend_many(n=1).sort("user").head(3).to_dicts(),
            "similar": model.similar(item="p2", n=3, **narrowed),
            "trending": model.trending(n=3, **narrowed),
            "explain": model.explain(user="u1", item="p9", history=None),
            "predict": model.predict(["u0", "nobody"], ["p2", "gone"]),
        }
    )


def use_saved_recommenders(client):
    from mmfa import Recommender

    for name in ("rated", "unrated"):
        model = Recommender.load(f"{name}.mmfa")
        client.note("same", f"{name}.mmfa", lists_of(model) | {"attributes": model.attributes})
        model.save(path="again.mmfa")
        client.note("same", f"{name}.mmfa, saved again", lists_of(Recommender.load("again.mmfa")))
        new = pl.DataFrame({"item": ["jug", "hoe"], "title": ["Clay kitchen jug", "Steel garden hoe"]})
        placed = model.add_items(items=new).recommend_many(["u0", "u1"], 1, ["jug", "hoe"], explore=0.01, seed=1)
        client.note("same", f"{name}.mmfa, new items", placed["item"].to_list())


def fit_recommenders(client):
    from mmfa import Recommender

    events, users = pl.read_csv("export/events.csv"), pl.read_csv("export/users.csv")
    items = pl.DataFrame({"item": [f"p{n}" for n in range(42)], "price": [5.0 + n for n in range(42)]})
    model = Recommender(2, time=False, event_weights={"view": 0.2, "spam": -1}, encoder=None)
    answers = lists_of(model.fit(events=events, items=items, users=users))
    client.note("alike", "a new fit", {name: answer for name, answer in answers.items() if name != "explain"})
    figures = model.evaluate(events, items, split="last", users=users, runs=1)
    client.note("alike", "its figures", figures.head(1).to_dicts())
    matrix = csr_array([[1.0, 2, 0, 0], [1, 1, 1, 0], [0, 1, 1, 1], [0, 0, 3, 1]])
    client.note("same", "a matrix", sorted(entry.item for entry in Recommender(2).fit(matrix).recommend(0)))


def main(stored):
    shutil.copytree(stored, ".", dirs_exist_ok=True)
    Path("mmfa.db").write_bytes(gzip.decompress(Path("mmfa.db.gz").read_bytes()))
    client = Client("mmfa")
    read_the_stored_database(client)
    with client.serving("mmfa.db"):
        ask_for_lists(client)
        ask_an_older_version(client)
        read_and_write(client)
    start_from_the_export(client)
    use_saved_recommenders(client)
    fit_recommenders(client)
    Path("transcript.json").write_text(json.dumps(client.transcript))


if __name__ == "__main__":
    main(*sys.argv[1:])
