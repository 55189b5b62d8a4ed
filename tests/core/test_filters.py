"""The syntax of `where`, and the index behind it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmfa_core.errors import InputError
from mmfa_core.recommender import AttributeIndex, ItemFacts
from mmfa_core.storable import flatten, restore

ITEMS = [
    ItemFacts(1999.99, ["Drama"], {"price": 5, "colour": "Red", "stock": True, "tags": ["a", "b"], "code": "007"}),
    ItemFacts(2000.0, ["Comedy"], {"price": 20.0, "colour": "blue", "stock": False, "tags": ["b"], "code": "7"}),
    ItemFacts(None, [], {"price": "35.5", "colour": "a|b", "sizes": [38, 42], "added": "2020-03-01T18:00:00Z"}),
    ItemFacts(None, [], {"colour": "<b>' OR 1=1", "a:b": "!", "added": "2020-03-02", "code": 2**60 + 1}),
    ItemFacts(None, [], {"vector": [0.5] * 64, "code": 2**60}),
]
INDEX = AttributeIndex.of(ITEMS)
MATCHES = {
    "colour:RED": [0],
    "colour:red|blue": [0, 1],
    "colour:!red|blue": [2, 3, 4],
    "colour:green": [],
    r"colour:a\|b": [2],
    "colour:<b>' OR 1=1": [3],
    r"a\:b:\!": [3],
    "price:20": [1],
    "price:<=20": [0, 1],
    "price:<20": [0],
    "price:>=20": [1, 2],
    "price:>2e1": [2],
    "price:5..20": [0, 1],
    "price:20..": [1, 2],
    "price:..19.9": [0],
    "price:<20|>20": [0, 2],
    "price:<=5|20": [0, 1],
    "price:!5..20": [2, 3, 4],
    "added:2020-02-01..2020-03-01": [2],
    "stock:true": [0],
    "stock:no": [1],
    "tags:b": [0, 1],
    "tags:!a": [1, 2, 3, 4],
    "sizes:>=40": [2],
    "code:7": [1],
    f"code:{2**60}": [4],
    "added:<=2020-03-01": [2],
    "added:>2020-03-01": [3],
    "added:>=2020-03-01T19:00": [3],
    "genres:drama": [0],
    "Category:drama": [0],
    "year:<=1999": [0],
}


@pytest.mark.parametrize("index", [INDEX, restore(*flatten(INDEX))], ids=["built", "stored"])
def test_each_form_of_condition(index):
    assert {text: np.flatnonzero(index.where(text)).tolist() for text in MATCHES} == MATCHES
    assert np.flatnonzero(index.where(["tags:b", "price:>=6"])).tolist() == [1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("color:red", "the nearest is 'colour'"),
        ("PRICE:5", "the nearest is 'price'"),
        ("price", "must be name:value"),
        ("price:", "has no value"),
        ("price:<=cheap", "needs a number"),
        ("price:<=nan", "needs a number"),
        ("sizes:38-40", "holds numbers, and '38-40' is none; write"),
        ("sizes:40..38", "the lower first"),
        ("sizes:>1,<50", "holds numbers"),
        ("sizes:!=40", "holds numbers"),
        ("sizes:<big", "holds numbers"),
        ("vector:0.5", "is an embedding"),
    ],
)
def test_a_bad_condition_names_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        INDEX.where(text)


def test_a_label_that_looks_like_a_range_still_matches():
    index = AttributeIndex.of([ItemFacts(attributes={"ages": text}) for text in ("<18", "18-65", ">65", "1..5")])
    found = [np.flatnonzero(index.where(f"ages:{text}")).tolist() for text in ("<18|>65", "18-65", "1..5")]
    assert found == [[0, 2], [1], [3]]


ATTRIBUTES = st.fixed_dictionaries({}, optional={"n": st.integers(0, 5), "tags": st.lists(st.sampled_from("abc"))})


@given(st.lists(st.dictionaries(st.integers(0, 30), ATTRIBUTES, min_size=1), max_size=12))
def test_the_latest_change_to_a_row_is_the_one_that_counts(changes):
    items = {row: {"n": 1, "tags": ["a"]} for row in range(31)}
    index = AttributeIndex.of([ItemFacts(attributes=each) for each in items.values()])
    for change in changes:
        items |= change
        index = index.with_items(np.array(list(change)), [ItemFacts(attributes=each) for each in change.values()])
        assert index.where("n:<=2").tolist() == [each.get("n", 9) <= 2 for each in items.values()]
        assert index.where("tags:!a").tolist() == ["a" not in each.get("tags", []) for each in items.values()]


def test_attributes_are_described_by_their_values_or_range():
    facts = [
        ItemFacts(attributes={"price": n, "colour": "red" if n % 4 else "Blue", "sku": f"s{n}", "new": n < 10})
        for n in range(100)
    ]
    index = AttributeIndex.of(facts).with_items(np.array([1]), [ItemFacts(attributes={"added": "2020-03-01"})])
    assert index.describe(np.arange(100) < 80) == [
        {
            "name": "colour",
            "kind": "label",
            "items": 79,
            "values": [{"value": "red", "items": 59}, {"value": "Blue", "items": 20}],
        },
        {
            "name": "new",
            "kind": "boolean",
            "items": 79,
            "values": [{"value": "false", "items": 70}, {"value": "true", "items": 9}],
        },
        {"name": "price", "kind": "number", "items": 79, "min": 0, "max": 79},
        {"name": "sku", "kind": "text", "items": 79},
        {"name": "added", "kind": "date", "items": 1, "min": "2020-03-01", "max": "2020-03-01"},
    ]
