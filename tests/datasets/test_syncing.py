"""An import whose items are the whole catalogue."""

import pytest

from mmfa.datasets.transfer.history import take_back
from mmfa.errors import InvalidInputError
from mmfa.store.catalogue.items import update_item
from tests.support import contents, import_files

CATALOGUE = "item,title,year,genre,price,colour\nmug,Mug,2020,Home,8,red\npen,Pen,,,2,\nhat,Hat,,,15,\ncup,Cup,,,3,\n"


@pytest.fixture
def sync(database, file):
    import_files(database, items=file(CATALOGUE))

    def sync(feed, ratings=None, **how):
        return import_files(database, items=file(feed), ratings=ratings, how={"sync": True} | how)

    return sync


def hidden(database):
    return {item for item, fields in contents(database)[1].items() if fields["hidden"]}


def test_what_the_file_lacks_is_hidden_until_it_is_back(database, file, sync):
    report = sync("item\nmug\npen\n", file("user,item\na,postage\n", "log.csv"))
    assert (report.items_hidden, hidden(database)) == (2, {"hat", "cup", "postage"})
    assert not sync("item\nmug\npen\n").changed
    with database.change() as change:
        update_item(change, "cup", {"hidden": True})
    import_files(database, items=file("item,price\nhat,16\n"))
    assert "hat" in hidden(database)
    assert (sync(CATALOGUE).items_back, hidden(database)) == (1, {"cup", "postage"})


def test_a_blank_cell_clears_and_an_undo_restores(database, sync):
    before = contents(database)
    report = sync("item,title,year,genre,price\nmug,,,,\npen,Pen,,,\nhat,Hat,,,\n")
    blank = {"title": None, "release_date": None, "genres": [], "hidden": False}
    assert contents(database)[1]["mug"] == blank | {"attributes": {"colour": "red"}}
    assert contents(database)[1]["cup"] == blank | {"title": "Cup", "hidden": True, "attributes": {"price": 3}}
    take_back(database, report.number)
    assert contents(database) == before


def test_hiding_most_of_the_catalogue_needs_a_flag(database, sync):
    with pytest.raises(InvalidInputError, match=r"hide 3 of the 4 items.*--force"):
        sync("item,price\nmug,9\n")
    foreseen = sync("item,price\nmug,9\n", dry_run=True)
    assert (foreseen.items_hidden, foreseen.items_updated, "--force" in foreseen.warnings[0]) == (3, 4, True)
    assert hidden(database) == set()
    assert (sync("item,price\nmug,9\n", force=True).items_updated, len(hidden(database))) == (4, 3)
