"""How frames and matrices become events and facts."""

import datetime
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from mmfa import InputError
from mmfa_core.recommender import Settings, type_code
from mmfa_core.recommender.data.ids import Ids
from mmfa_core.recommender.data.inputs import GUEST, read_inputs, read_more


def events_of(columns, **options):
    """Each event as (item, rating, time, weight, value), with None for NaN."""
    inputs = read_inputs(pd.DataFrame({"user": "u"} | columns), settings=Settings(**options))
    log = inputs.events
    numbers = np.column_stack([log.ratings, log.times, log.weights, log.values]).round(3).tolist()
    return [
        (inputs.items.as_list[row], *(None if np.isnan(number) else number for number in line))
        for row, line in zip(log.items, numbers, strict=True)
    ]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(0, 5)) | st.lists(st.text(max_size=20)))
def test_each_id_gets_the_row_of_its_text(given_ids):
    ids, rows = Ids.numbering(pl.Series(given_ids), "id")
    assert ids.as_list == sorted(set(map(str, given_ids)))
    assert ids.as_given(rows).to_list() == given_ids


@pytest.mark.parametrize("dtype", [pl.Int32, pl.UInt64, pl.Float64, pl.String, pl.Categorical])
def test_many_ids_of_any_type_are_numbered_alike(dtype):
    numbers = pl.Series(np.random.default_rng(0).integers(5000, size=100_000))
    ids, rows = Ids.numbering(numbers.cast(pl.String).cast(dtype), "id")
    assert pl.Series(ids.as_list).gather(rows).equals(numbers.cast(pl.String))
    assert len(set(ids.as_list)) == len(ids)


def test_a_pair_keeps_all_its_events_but_only_its_latest_rating():
    columns = {"item": list("aaaab"), "rating": [5, 1, None, None, 3], "timestamp": [9e8, 1e8, 2e8, 3e8, None]}
    rated, seen = [("b", 3, None, 1, None), ("a", 5, 9e8, 1, None)], [("a", None, when, 1, None) for when in (2e8, 3e8)]
    assert events_of(columns) == [rated[0], *seen, rated[1]]
    assert [event[1:3] for event in events_of(columns, time=False) if event[1]] == [(1, None), (3, None)]


def test_types_and_values_mean_what_they_do_in_a_file():
    columns = {"item": list("abcde"), "event": ["view", "rating", "dislike", "spam", None], "value": [9, 4, None, 1, 2]}
    assert events_of(columns, event_weights={"spam": 0, "view": 0.5}) == [
        ("a", None, None, 0.5, 9),
        ("b", 4, None, 1, None),
        ("c", None, None, -1, None),
        ("e", None, None, 1, 2),
    ]
    assert [event[3:] for event in events_of({"item": list("ab"), "Quantity": [6, -2]})] == [(1, 6), (-0.5, 2)]


@pytest.mark.parametrize(
    "time",
    [
        1709373600,
        1709373600000,
        "2 March 2024 10:00",
        "2024-03-02T10:00:00Z",
        "2024-03-02 11:00:00+01:00",
        pd.Timestamp("2024-03-02 10:00"),
        pd.Timestamp("2024-03-02 05:00", tz="America/New_York"),
    ],
)
def test_a_time_in_any_form(time):
    assert events_of({"item": ["a"], "timestamp": [time]})[0][2] == 1709373600


def test_columns_are_found_by_their_usual_names():
    orders = pl.DataFrame(
        {"CustomerID": [7.0, 8.0], "StockCode": ["a", "b"], "Description": [" Lamp ", "Mat"], "Rating": [5, 2]}
    )
    catalogue = pl.DataFrame(
        {"SKU": ["b"], "Name": ["Door mat"], "Category": ["Home|Hall"], "Year": [2020], "cm": [60]}
    )
    inputs = read_inputs(orders, catalogue, pl.DataFrame({"id": [9], "age": [30]}))
    assert inputs.events.ratings.tolist() == [5, 2]
    assert inputs.facts[0].title == "Lamp"
    assert inputs.facts[1] == (2020.5, ["Home", "Hall"], {"cm": 60}, "Door mat")
    assert dict(zip(inputs.users.as_list, inputs.events.attributes, strict=True)) == {
        "7": None,
        "8": None,
        "9": {"age": 30},
    }


def test_a_roles_own_name_and_a_chosen_attribute_keep_their_meaning():
    events = pl.DataFrame({"user_id": [1], "user": ["ann"], "item_id": [2], "item": ["a"]})
    inputs = read_inputs(
        events, pl.DataFrame({"item": ["a"], "category": ["x"]}), None, Settings(attributes={"category": "tags"})
    )
    assert (inputs.users.as_list, inputs.items.as_list, inputs.facts[0].attributes) == (
        ["ann"],
        ["a"],
        {"category": "x"},
    )


@pytest.mark.parametrize(
    "extra",
    [
        {"timestamp": ["soon"]},
        {"timestamp": [[1, 2]]},
        {"timestamp": ["03/04/2024"]},
        {"timestamp": [np.inf]},
        {"timestamp": [pd.Timedelta(days=1)]},
        {"timestamp": [pd.Period("2024-01")]},
        {"value": ["much"]},
        {"value": [np.inf]},
        {"score": ["A+"]},
        {"event": [["a"]]},
        {"date": [1], "created": [2]},
    ],
    ids=str,
)
def test_an_unreadable_optional_column_is_left_out_with_a_warning_at_the_callers_line(extra):
    with pytest.warns(UserWarning, match=next(iter(extra))) as caught:
        assert events_of({"item": ["a"]} | extra) == [("a", None, None, 1, None)]
    assert caught[0].filename == __file__


def test_a_column_that_is_no_release_date_after_all_stays_an_attribute():
    with pytest.warns(UserWarning, match="'launch_date' is not read as the release_date"):
        inputs = read_inputs(
            pl.DataFrame({"user": [1], "item": [1]}), pl.DataFrame({"item": [1], "launch_date": ["soon"]})
        )
    assert inputs.facts[0].attributes == {"launch_date": "soon"}


def test_attributes_become_values_that_json_can_hold():
    cells = {
        "price": Decimal("2.5"),
        "wait": datetime.timedelta(minutes=1),
        "at": datetime.time(9),
        "tags": ["a", None],
    }
    inputs = read_inputs(pl.DataFrame({"user": [1], "item": [1]}), pl.DataFrame([{"item": 1} | cells]))
    assert inputs.facts[0].attributes == {"price": 2.5, "wait": 60, "at": "09:00:00", "tags": ["a", None]}


@pytest.mark.parametrize("kind", [sp.coo_array, sp.csr_matrix, sp.csc_array, sp.lil_matrix])
def test_a_sparse_matrix_is_values_by_row_and_column_number(kind):
    matrix = kind(sp.coo_array(([2, 1, 0, -4], ([0, 0, 1, 1], [10, 10, 0, 2])), (3, 12)))
    inputs = read_inputs(matrix, pl.DataFrame({"item": [12], "title": ["New"]}))
    assert (len(inputs.users), len(inputs.items)) == (3, 13)
    assert inputs.items.as_given(inputs.events.items).to_list() == [10, 2]
    assert (inputs.events.values.tolist(), inputs.events.weights.tolist()) == ([3, 4], [1, -0.5])
    with pytest.raises(InputError, match="number of a column from 0, not 'lamp'"):
        read_inputs(matrix, pl.DataFrame({"item": ["lamp"]}))


def test_two_columns_that_could_be_the_user_are_named():
    with pytest.raises(InputError, match="both 'customer_id' and 'member_id' could be the user"):
        read_inputs(pl.DataFrame({"customer_id": [1], "member_id": [2], "item": [3]}))


ORDER_LINES = {
    "InvoiceNo": ["1", "1", "2", "2", "C3"],
    "StockCode": ["jug", "kite", "jug", "mat", "kite"],
    "Description": ["Tin jug", "Kite", "Tin jug", "Mat", "Kite"],
    "Quantity": [6, 2, 1, 1, -2],
    "CustomerID": [7.0, 7.0, None, None, 7.0],
}


def test_order_lines_keep_their_orders_and_those_of_guests():
    inputs = read_inputs(pd.DataFrame(ORDER_LINES))
    assert (inputs.users.as_list, inputs.items.as_list) == (["7"], ["jug", "kite", "mat"])
    assert inputs.events.types.tolist() == [type_code(name) for name in ("purchase", "purchase", "return")]
    first, second, returned = inputs.events.orders
    assert 0 != first == second != returned
    assert (inputs.guests.starts.tolist(), inputs.guests.items.tolist()) == ([0, 2], [0, 2])


def test_further_events_are_read_as_the_first_were_and_extend_the_ids():
    inputs = read_inputs(pl.DataFrame(ORDER_LINES))
    frame = pl.DataFrame([("4", "pan", "Pan", 1, None), ("5", "jug", None, -1, 8)], list(ORDER_LINES), orient="row")
    for rows in (frame, frame[:, ::-1]):
        more = read_more(rows, inputs.users, inputs.items, Settings(), json.loads(json.dumps(inputs.layout)))
        assert (more.user_rows.tolist(), more.item_rows.tolist(), more.titles) == ([GUEST, 1], [3, 0], {3: "Pan"})
        assert (more.weights.tolist(), more.values.tolist()) == ([1, -0.5], [1, 1])
        assert (more.users.as_list, inputs.users.as_list) == (["7", "8"], ["7"])
