"""Searching the catalogue. No model is needed."""

from tests.support import ids

TITLES = {
    "super": "Superman",
    "knocked": "Knocked Up",
    "air": "Up in the Air (2009)",
    "96": "Up (2009)",
    "there": "There Will Be Blood",
    "talk": "Talk to Her (Hable con Ella)",
    "13": "Her",
    "spice": "Spice World",
    "98": "Pi",
    "reloaded": "Matrix Reloaded, The",
    "99": "Matrix, The",
    "wall": "Wall Street",
    "08": "WALL·E",
    "93": "Schindler's List",
    "85123A": "Éclair",
    "85123a": "Smørrebrød, Straße",
    "k": "ΟΔΥΣΣΕΑΣ",
    "c": "C",
    "cpp": "C++",
    "285123": None,
}
FIRST_FOUND = {
    "Up": "96",
    "up 2009": "96",
    "HER": "13",
    "Pi": "98",
    "the matrix": "99",
    "matrix 1999": "99",
    "matrix (2003)": "reloaded",
    "wall-e": "08",
    "walle": "08",
    "schindlers": "93",
    "Schindler’s list": "93",
    "eclair": "85123A",
    "E\u0301CLAIR": "85123A",
    "smorrebrod strasse": "85123a",
    "οδυσσέας": "k",
    "c++": "cpp",
    " 285123 ": "285123",
}


def test_the_item_that_was_meant_comes_first(database, start):
    client, years = start(database.url), {"99": 1999, "reloaded": 2003}
    client.post("/items", json=[{"id": id, "title": TITLES[id], "release_date": years.get(id)} for id in TITLES])
    assert {text: ids(client, "/items", q=text)[:1] for text in FIRST_FOUND} == {
        text: [item] for text, item in FIRST_FOUND.items()
    }
    assert ids(client, "/items", q="up") == ["96", "knocked", "air", "super"]
    assert ids(client, "/items", q="8512") == ["85123A", "85123a", "285123"]
    assert ids(client, "/items", q="matrix 1998") == ids(client, "/items", q="\u0301") == []


def test_a_search_follows_another_workers_changes(database, start):
    searcher, writer = start(database.url), start(database.url)
    assert ids(searcher, "/items", q="mug") == []
    writer.post("/items", json=[{"id": id, "title": "Mug"} for id in "abc"])
    assert ids(searcher, "/items", q="mug") == ["a", "b", "c"]
    writer.patch("/items/a", json={"title": "Jug"})
    writer.delete("/items/b")
    assert searcher.get("/items?q=mug").json()["total"] == 1
    assert (ids(searcher, "/items", q="mug"), ids(searcher, "/items", q="jug")) == (["c"], ["a"])
