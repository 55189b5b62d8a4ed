"""Files of items and users as shops and data sets export them."""

import pandas as pd
import pytest

from mmfa.errors import InvalidInputError
from mmfa.files import text
from tests.datasets.reading import INPUTS, read


def test_quotes_escaped_with_backslashes():
    titles = list(read(items=INPUTS / "items-backslash-quotes.csv").titles.values())
    assert titles == ["Salt Road", 'The "Glass" Bees', "North Gate", 'Ferry Tales; "Last" Crossing', "Café Nights"]


@pytest.mark.parametrize(
    ("cell", "title"),
    [
        (r'"12\""', '12"'),
        (r'"12\", wide"', '12", wide'),
        ('"A \\"B\\"\nC"', 'A "B"\nC'),
        (r'"a \"b\" c\\"', 'a "b" c\\'),
        (r'"C:\films\"', "C:\\films\\"),
        (r'"say \""hi\"""', r"say \"hi\""),
    ],
)
@pytest.mark.parametrize("row", ["id,title\n1,{}\n2,B\n3\n", "id,title,year\n1,{},1999\n2,B\n"], ids=["last", "middle"])
def test_either_way_to_escape_a_quote(file, row, cell, title):
    assert read(items=file(row.format(cell))).titles["1"] == title


def test_a_broken_row_is_refused_or_skipped_whole():
    with pytest.raises(InvalidInputError, match="line 6: a row is broken"):
        read(items=INPUTS / "items-broken-row.csv")
    assert list(read(items=INPUTS / "items-broken-row.csv", skip_bad_rows=True).titles) == ["101", "102", "103", "104"]


@pytest.mark.parametrize("block_bytes", [2**20, 100])
@pytest.mark.parametrize(
    "broken",
    [
        "C3,Saw,Cuts\nwood,21,tools",
        "C3,Saw,Cuts\nall wood\n\nand more,21,tools",
        "C3,Saw,Cuts\nall wood, metal,21,tools",
        "C3,Hand\nSaw,Cuts,21,tools",
    ],
)
def test_no_item_is_made_from_part_of_a_row(file, monkeypatch, broken, block_bytes):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    head = "sku,name,description,price,genre\nA1,Jug,Holds water,9,home\nB2,Mat,Soft wool,8,home\n"
    path = file(f"{head}{broken}\nD4,Axe,Sharp,30,tools\n")
    with pytest.raises(InvalidInputError, match="line 4"):
        read(items=path)
    assert list(read(items=path, skip_bad_rows=True).titles) == ["A1", "B2", "D4"]


def test_rows_that_lack_their_last_empty_cells_are_whole(file):
    assert read(items=file("id,title,genres\n1,A,x\n2,B b\n3,C\n4,D,y\n5,E\n")).items.height == 5


@pytest.mark.parametrize("unit", [1, 1_000, 1_000_000])
def test_release_dates_as_times_since_1970(file, unit):
    rows = "".join(f"{n},{seconds * unit}\n" for n, seconds in enumerate([1_500_000_000, -63_158_400, 86_400]))
    assert read(items=file("id,released\n" + rows)).items["release_date"].to_list() == [
        "2017-07-14",
        "1968-01-01",
        "1970-01-02",
    ]


def test_gorse_s_items_and_users(file):
    found = read(items=INPUTS / "items-gorse.jsonl")
    assert found.items.row(1)[:4] == ("b", "Rowing final", "2023-06-01", ["News", "Sport"])
    assert found.attributes == {"a": {"topic": ["sea", "boats"]}, "b": {"topic": ["sea", "rowing"]}, "c": {}}
    users = file('{"UserId":"a","Labels":{"home":{"city":"Oslo"}},"Comment":""}\n{"UserId":"b","Labels":["new"]}\n')
    assert read(users=users).attributes == {"a": {"home.city": "Oslo"}, "b": {"Labels": ["new"]}}


def test_a_shop_s_states_are_neither_dates_nor_genres(file):
    found = read(items=INPUTS / "items-shop-export.csv")
    assert found.items["release_date"].null_count() == 4
    assert [each["In stock?"] for each in found.attributes.values()] == [1, 0, 1, 1]
    found = read(items=file("ID,SKU,Name,Published,Sold individually?\n41,J1,Jug,1,0\n42,,Mat,0,1\n"))
    assert found.items.select("item", "genres").rows() == [("41", []), ("42", [])]


def test_a_product_s_variants_are_one_item(file):
    export = (
        "Handle,Title,Body (HTML),Published,Variant SKU,Variant Price\njug,Jug,<p>Tin</p>,TRUE,J1,9\njug,,,,J2,12\n"
    )
    found = read(items=file(export))
    assert (found.titles, found.attributes["jug"]["Variant Price"]) == ({"jug": "Jug"}, 9)


def test_a_description_may_be_pages_long(file):
    description = 'A "fine" jug,\nof tin. ' * 20_000 + "End."
    quoted = description.replace('"', '""')
    assert read(items=file(f'id,description\n1,"{quoted}"\n2,Short\n')).attributes["1"] == {"description": description}
    with pytest.raises(InvalidInputError, match="more than 1,000,000 characters"):
        read(items=file(f"id,description\n1,{'a' * 1_000_001}\n"))


@pytest.mark.parametrize(
    ("name", "row", "occupation"),
    [("u.user", "1|24|M|artist|02138", "artist"), ("users.dat", "1::M::24::10::02138", "10")],
)
def test_movielens_s_users(file, tmp_path, name, row, occupation):
    expected = {"1": {"age": 24, "gender": "M", "occupation": occupation, "zip": "02138"}}
    assert read(users=file(row, name)).attributes == expected
    file("1::2::3::9\n", "ratings.dat")
    assert read(tmp_path).attributes == expected


def test_other_files_beside_the_ratings_do_not_stop_an_import(file, tmp_path):
    file("user,item,rating\na,x,4\n", "ratings.csv")
    file("band,hall\nOtters,Dome\n", "events.csv")
    file("desk,floor\nA,2\n", "users.csv")
    found = read(tmp_path)
    assert (found.feedback.height, found.users.height) == (1, 0)
    assert "events.csv is left out" in found.notes
    assert "users' attributes are left out" in found.notes


def test_the_index_that_pandas_saves_is_no_attribute(tmp_path):
    items = pd.DataFrame({"item": ["a", "b", "c"], "price": [1.5, 2.5, 4.5]}, index=[7, 3, 20])
    items.to_parquet(tmp_path / "items.parquet")
    assert read(items=tmp_path / "items.parquet").attributes["a"] == {"price": 1.5}


def test_a_spreadsheets_error_in_a_csv_attribute_is_named(file):
    found = read(items=file("id,title,price\n1,A,3\n2,B,#DIV/0!\n3,C,4\n"))
    assert found.attributes["2"] == {}
    assert "'price' holds errors such as #DIV/0!" in found.notes
