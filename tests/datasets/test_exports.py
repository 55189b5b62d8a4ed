"""Shops' and trackers' exports. The samples in `inputs/exports` are made up; `expected.json` says what they hold."""

import datetime
import json

import polars as pl
import pytest

from mmfa.errors import InvalidInputError
from mmfa.files import text
from mmfa_core.reading.event_types import event_weight
from mmfa_core.recommender.data.events import type_code
from mmfa_core.recommender.data.inputs import read_inputs
from tests.datasets.reading import INPUTS, read, workbook

EXPORTS = INPUTS / "exports"
EXPECTED = json.loads((EXPORTS / "expected.json").read_text())


def json_lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


@pytest.mark.parametrize("name", EXPECTED)
def test_an_export_is_read_with_no_flag(name):
    expected, path = EXPECTED[name], EXPORTS / name
    found = read(
        ratings=path if "events" in expected["as"] else None, items=path if "items" in expected["as"] else None
    )
    rows = found.rows("user", "item", "event", "timestamp")
    for user, item, event, time in expected.get("rows", ()):
        own = [row for row in rows if row[0] == user and row[1] in ([item] if isinstance(item, str) else item)]
        assert any(event in (None, row[2]) and (time is None or time == int(row[3] or 0)) for row in own)
    assert not {row[:2] for row in rows} & set(map(tuple, expected.get("not_had", ())))
    assert found.items.height == expected.get("item_count", found.items.height)
    assert all(event_weight(name, {}) <= 0 for name in expected.get("not_positive_types", ()))
    for item, title, _, genres, attributes in found.items.rows():
        facts = json.loads(attributes or "{}") | {"title": title, "genres": [genre.lower() for genre in genres]}
        assert facts.items() >= expected.get("items", {}).get(item, {}).items()
        assert facts.keys().isdisjoint(expected.get("no_attributes", ()))


LOGS = [f"exports/{name}" for name, expected in EXPECTED.items() if "events" in expected["as"]]
WITHOUT_HEADER = ("cornac-ubit.tsv", "gorse-type-first.csv", "mind-behaviors.tsv")


@pytest.mark.parametrize(
    "name",
    [name for name in LOGS if not name.endswith(WITHOUT_HEADER)]
    + ["events-order-lines.csv", "events-mixed-with-ratings.csv", "events-gorse.jsonl", "events-counts.csv"],
)
def test_a_frame_is_read_as_its_file_is(name):
    path = INPUTS / name
    if path.suffix == ".jsonl":
        frame = pl.read_ndjson(path)
    else:
        separator = max(",;\t", key=path.read_text().count)
        frame = pl.read_csv(path, separator=separator, schema_overrides={"user_pseudo_id": pl.String})
    inputs, found = read_inputs(frame), read(path)
    log, users, items = inputs.events, inputs.users.as_list, inputs.items.as_list
    from_frame = pl.DataFrame(
        {
            "user": pl.Series(users).gather(pl.Series(range(len(users))).repeat_by(log.lengths).explode().drop_nulls()),
            "item": pl.Series(items).gather(log.items),
            "type": log.types,
            "rating": log.ratings,
            "time": log.times,
            "value": log.values,
        }
    ).fill_nan(None)
    from_file = [
        (user, item, type_code(event), *numbers)
        for user, item, event, *numbers in found.rows("user", "item", "event", "rating", "timestamp", "value")
        if event_weight(event, {})
    ]
    assert sorted(from_frame.rows(), key=str) == sorted(from_file, key=str)
    assert {item: facts.title for item, facts in zip(items, inputs.facts, strict=True)}.items() >= found.titles.items()


@pytest.mark.parametrize(
    ("weight", "names"),
    [
        (-1, "not_liked, Disliked, thumbs_down, notInterested, hidden"),
        (-0.5, "Order Refunded, returns, order_cancelled"),
        (0, "unlike, Unsaved, impressions, displayed, Product Removed, remove_from_cart, not_clicked, view_item_list"),
        (0.3, "views, Product Viewed, page_views, view_item, ITEMVIEW"),
        (0.4, "search_result_click, clicks, select_item"),
        (0.7, "carts, Product Added, addtocart, add_to_wishlist, begin_checkout"),
        (1, "orders, Order Completed, purchases, likes, whatever"),
    ],
)
def test_types_of_event_with_plurals_and_negations(weight, names):
    assert {name: event_weight(name, {}) for name in names.split(", ")} == dict.fromkeys(names.split(", "), weight)


def test_an_unknown_type_is_named_once_with_its_weight(file, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 32)
    notes = read(file("user,item,event\n" + "a,x,view\na,y,zap\n" * 9)).notes
    assert (notes.count("'zap'"), "weight 1" in notes, "view" in notes) == (1, True, False)


def test_orders_and_their_money_are_kept_and_so_are_guests_orders_across_batches(file, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 32)
    lines = ["1,,x,1,2.5", "2,ann,x,3,0.1", "3,,y,1,4", "C4,ann,x,-2,0.1", "5,ann,y,1,ask", "1,,z,2,1", "1,,y,1,4"]
    found = read(file("\n".join(["invoice,customer,sku,qty,price", *lines])))
    assert found.rows("order", "user", "item", "revenue") == [
        *(("1", None, "x", 2.5), ("1", None, "y", 4), ("1", None, "z", 2)),
        *(("2", "ann", "x", 0.3), ("5", "ann", "y", None), ("C4", "ann", "x", -0.2)),
    ]
    assert "have no 'customer': 1" in found.notes
    assert "'price' holds 'ask'" in found.notes


VISITS = [
    {"item": f"p{n % 4}", "event": "view", "who": f"v{n}", "token": f"t{n}", "ip": "10.0.0.1", "town": f"c{n % 3}"}
    | {"material": f"m{n % 4}", "customer_category": "vip", "brand": "Norr"}
    for n in range(12)
]


@pytest.mark.parametrize("shape", ["flat", "nested", "copy", "no header"])
def test_a_log_given_as_items_too_publishes_nothing_of_its_visitors(file, shape):
    flags, attributes = {"columns": (("user", "who"),)}, {"material": "m1", "brand": "Norr"}
    log = items = file(json_lines(*VISITS))
    if shape == "nested":
        log = items = file(json_lines(*({"event": row["event"], "who": row["who"], "data": row} for row in VISITS)))
    if shape == "copy":
        items = file(log.read_text(), "copy.jsonl")
    if shape == "no header":
        log = items = file("".join(f"{n},p{n % 4},view,t{n}\n" for n in range(12)))
        flags, attributes = {}, {}
    assert read(log, items=items, **flags).attributes["p1"] == attributes


def test_a_catalogue_may_name_its_sellers(file):
    found = read(items=file("id,title,user_id,stock\n1,Jug,s1,3\n2,Jug,s2,4\n3,Mat,s1,5\n"))
    assert found.attributes["2"] == {"user_id": "s2", "stock": 4}
    assert "'user_id' becomes an attribute" in found.notes


def test_a_column_that_numbers_the_lines_is_named_if_no_other_can_be_the_item(file):
    found = read(file("user,item_id,ref\n" + "".join(f"u{n % 9},{n},r{n % 7}\n" for n in range(200))))
    assert "'item_id' differs on every line" in found.notes


def test_a_trackers_single_products_and_lists_are_one_column_in_every_batch(file, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 64)
    lines = [{"product_id": "x", "quantity": 2, "price": 3}, {"product_id": "y", "quantity": 1, "price": 5}]
    records = [
        {"anonymousId": "v1", "event": "Product Viewed", "properties": {"product_id": "x"}},
        {"userId": "ann", "event": "Order Completed", "properties": {"order_id": 7, "revenue": 11, "products": lines}},
        {"userId": "ann", "event": "Signed In", "properties": {}},
    ]
    for columns in ((), (("item", "properties.product_id"),)):
        assert read(file(json_lines(*records)), columns=columns).rows("user", "item", "order", "value", "revenue") == [
            ("ann", "x", "7", 2, 6),
            ("ann", "y", "7", 1, 5),
            ("v1", "x", None, None, None),
        ]


def test_a_path_that_a_refusal_lists_gives_a_row_for_each_entry(file):
    path = file(json_lines({"user": {"id": 1}, "payload": {"things": [{"ref": "x"}, {"ref": "y"}]}}))
    with pytest.raises(InvalidInputError, match=r"--column item=.*payload\.things\.ref"):
        read(path)
    assert read(path, columns=(("item", "payload.things.ref"),)).rows("user", "item") == [("1", "x"), ("1", "y")]


@pytest.mark.parametrize(
    "cells", [('"[""x"",""y""]"', '"[""z""]"'), ("x|y", "z"), ('"x, y"', "z"), ("\"['x', 'y']\"", "['z']")]
)
def test_lists_of_items(file, cells):
    found = read(file("user,products\na,{}\nb,{}\n".format(*cells)))
    assert found.rows("user", "item") == [("a", "x"), ("a", "y"), ("b", "z")]


def test_ids_with_separators_of_thousands_are_no_lists(file):
    assert read(file('user,item\na,"1,234"\nb,999\n')).rows("item") == [("1,234",), ("999",)]


@pytest.mark.parametrize(
    ("rows", "first"),
    [
        ("0,196,242,3\n1,186,302,4\n2,196,377,1\n", ("196", "242", 3, None)),
        ("1,10,5,7\n2,11,4,8\n3,10,3,9\n", ("1", "10", 5, 7)),
        ("2024-03-01,a,x,4\n2024-03-02,b,y,5\n", ("a", "x", 4, 1709251200)),
        ("a,view,x,1709251200\nb,buy,y,1709251201\n", ("a", "x", None, 1709251200)),
        ("zap,41,700,2024-03-01\nread,42,701,2024-03-01\n", ("41", "700", None, 1709251200)),
        ("1,10,1709251200,4\n1,11,1709251201,5\n", ("1", "10", 4, 1709251200)),
    ],
)
def test_columns_without_a_header_in_other_orders(file, rows, first):
    assert first in read(file(rows)).rows("user", "item", "rating", "timestamp")


def test_told_columns_of_a_file_without_a_header_leave_the_others_their_roles():
    found = read(EXPORTS / "mind-behaviors.tsv", columns=(("user", "2"), ("item", "4")))
    assert found.rows("user", "item", "timestamp")[:2] == [("U11", "N1", 1710406800), ("U11", "N2", 1710406800)]


@pytest.mark.parametrize("time", ["2024-03-01 00:00", "1709251200"])
def test_a_stray_number_among_times_is_no_time(file, time):
    found = read(file(f"user,item,time\na,x,{time}\na,y,64\na,z,{time}\n"))
    assert found.rows("item", "timestamp") == [("x", 1709251200), ("y", None), ("z", 1709251200)]
    assert "small numbers among its times" in found.notes


@pytest.mark.parametrize(
    "prices", ["1,299.50 USD;6 USD", "EUR 1.299,50;EUR 6", "GBP1299.50;GBP6.00", "1 299,50 kr;6 kr", "US$1299.5;US$6"]
)
def test_money_is_a_number(file, prices):
    dear, cheap = prices.split(";")
    for content in (
        f"id\tprice\na\t{dear}\nb\t{cheap}\n",
        json_lines({"id": "a", "price": dear}, {"id": "b", "price": cheap}),
    ):
        assert read(items=file(content)).attributes == {"a": {"price": 1299.5}, "b": {"price": 6}}


def test_two_currencies_and_product_codes_stay_text(file):
    found = read(items=file("id,price,code\na,5 USD,AUD101\nb,6 EUR,AUD102\n"))
    assert found.attributes["a"] == {"price": "5 USD", "code": "AUD101"}
    assert "both EUR and USD" in found.notes


@pytest.mark.parametrize("header", ["product_id,meta_key,meta_value\n", "sku,attribute,content\n", ""])
def test_one_row_an_attribute(file, header):
    rows = "1,colour,red\n1,weight,2.5\n1,colour,blue\n2,colour,red\n2,weight,4\n"
    assert read(items=file(header + rows)).attributes == {
        "1": {"colour": ["red", "blue"], "weight": 2.5},
        "2": {"colour": ["red"], "weight": 4},
    }


def test_one_row_a_users_attribute_or_an_items_genre(file):
    assert read(users=file("id,feature,value\nann,age,31\nann,town,Rome\nann,Town,Oslo\n")).attributes == {
        "ann": {"age": 31, "town": ["Rome", "Oslo"]}
    }
    found = read(items=file("id,title,genre\n1,A,Drama\n1,A,War\n2,B,War\n"))
    assert found.items["genres"].to_list() == [["Drama", "War"], ["War"]]


def test_a_workbooks_durations_and_small_numbers(file):
    long, morning, day = datetime.timedelta(hours=25, minutes=30), datetime.time(9, 5), datetime.date(1900, 3, 1)
    book = workbook([[None, "id", "length", "dose", "opens", "founded"], [None, "a", long, 1.5e-10, morning, day]])
    assert read(items=file(book)).attributes == {
        "a": {"length": "25:30:00", "dose": 1.5e-10, "opens": "09:05:00", "founded": "1900-03-01"}
    }
    assert read(file(workbook([["user", "item", "duration"], ["a", "x", long]]))).rows("value") == [(91_800,)]


def test_one_odd_label_does_not_make_the_others_count(file):
    rows = "user,item,clicked\na,x,TRUE\na,y,0.0E+00\na,z,no\n"
    assert read(file(rows + "a,w,n/a\n")).rows("item") == [("w",), ("x",)]
    with pytest.raises(InvalidInputError, match=r"line 5.*neither true nor false"):
        read(file(rows + "a,w,maybe\n"))


@pytest.mark.parametrize(
    ("log", "meant"),
    [
        (
            "user,item,event_type,kind\na,x,interaction,view\na,y,interaction,dislike\n",
            [("x", "view"), ("y", "dislike")],
        ),
        ("user,item,event,clicked\na,x,impression,1\na,y,impression,0\n", [("x", None)]),
        ("item_id,user,item_name,event\n1,a,x,buy\n2,b,x,buy\n3,c,y,buy\n4,c,y,buy\n", [("x", "buy"), ("y", "buy")]),
        (
            json_lines({"eventType": "click", "userToken": "a", "objectIDs": ["x", "y"]}),
            [("x", "click"), ("y", "click")],
        ),
    ],
    ids=["constant type", "labelled impressions", "lines with titles", "list of ids"],
)
def test_the_cells_overrule_a_columns_name(file, log, meant):
    assert set(read(file(log)).rows("item", "event")) == set(meant)
