"""What a file of feedback means: events, order lines, counts, stand-ins for "not rated", and other shapes."""

import pytest

from mmfa.errors import InvalidInputError
from mmfa.files import text
from tests.datasets.reading import INPUTS, read, workbook


def test_a_log_keeps_its_types_and_repeats():
    log = read(INPUTS / "events-view-cart-purchase.csv").feedback
    assert dict(log["event"].value_counts().rows()) == {"view": 8, "addtocart": 2, "transaction": 2}
    assert (log["user"].n_unique(), log["item"].n_unique(), log["timestamp"].min()) == (4, 5, 1_700_000_001)


def test_ratings_mixed_into_a_log_are_ratings(file):
    found = read(INPUTS / "events-mixed-with-ratings.csv")
    assert found.feedback.drop_nulls("rating").select("item", "rating").rows() == [("p2", 2), ("p3", 5)]
    assert found.feedback.drop_nulls("value").select("event", "value").rows() == [("watch", 85), ("watch", 4)]
    both = read(file("user,item,action,rating\na,x,view,\na,x,purchase,5\na,y,rate,2\n"))
    assert set(both.rows("item", "event", "rating")) == {
        ("x", "view", None),
        ("x", "purchase", None),
        ("x", None, 5),
        ("y", None, 2),
    }


def test_gorse_has_stand_ins_for_no_time_and_no_value(file):
    log = read(INPUTS / "events-gorse.jsonl").feedback
    assert log["timestamp"].to_list() == [1709287200, 1709258700.123456, 1709373600, 1709377200, None]
    assert log["value"].null_count() == 5
    older = file("feedback_type,user_id,item_id,time_stamp\nstar,a,x,2024-03-01 18:00:00 +0800 CST\n")
    assert read(older).rows("event", "timestamp") == [("star", 1709287200)]


def test_order_lines_give_purchases_returns_and_titles():
    found = read(INPUTS / "events-order-lines.csv")
    assert sorted(set(found.feedback["user"])) == ["90001", "90002", "90003"]
    assert found.feedback.height == 8
    assert found.feedback.filter(event="return").select("item", "value").rows() == [("41003", 24), ("41004", 1)]
    assert found.titles == {"41001A": "BLUE TIN JUG", "41002": "PAPER KITE", "41003": "OAK SPOON", "41004": "WOOL MAT"}
    assert found.items["attributes"].null_count() == 4
    assert "guests, who have no 'CustomerID': 1" in found.notes


def test_order_lines_as_items_give_prices_and_nothing_of_an_order():
    assert read(items=INPUTS / "events-order-lines.csv").attributes["41002"] == {"UnitPrice": 3.39}


ORDERS = {
    "Order ID,Order Date,Customer ID,Customer Name,Product ID,Product Name,Quantity": "1,2024-03-01,{},Al,x,Jug,2",
    "Name,Email,Created at,Lineitem quantity,Lineitem name,Lineitem price,Lineitem sku": "#1,{},2024-03-01,2,Jug,9,x",
    "Invoice;StockCode;Description;Quantity;InvoiceDate;Price;Customer ID": "1;x;Jug;2;01.03.2024 00:00;9,50;{}",
    "order_no,purchase_date,buyer_id,sku,item_name,qty,unit_price": "1,20240301,{},x,Jug,2,9",
}


@pytest.mark.parametrize("header", ORDERS)
@pytest.mark.parametrize("guest", ["", "NA", "NULL", "guest"])
def test_order_lines_under_other_names(file, header, guest):
    found = read(file("\n".join([header, ORDERS[header].format("ann"), ORDERS[header].format(guest)])))
    assert found.feedback.rows() == [("ann", "x", None, 1709251200, "purchase", 2)]
    assert found.titles == {"x": "Jug"}


def test_the_commonest_title_wins_across_batches(file, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 64)
    titles = ["damaged", "Jug", "Jug", "", "Jug", "check"]
    lines = "".join(f"{n},ann,x,{title},1\n" for n, title in enumerate(titles))
    assert read(file("invoice,customer,sku,description,qty\n" + lines)).titles == {"x": "Jug"}


@pytest.mark.parametrize("name", ["quantity", "plays", "play_count", "weight", "Hours played", "watch_time", "time"])
def test_counts_and_durations_are_values(file, name):
    found = read(file(f"userID,artistID,{name}\na,x,2400\na,y,1.5\n"))
    assert found.rows("item", "rating", "timestamp", "value") == [("x", None, None, 2400), ("y", None, None, 1.5)]


def test_logs_without_a_header_are_read_by_their_cells(file):
    games = read(file('1,"Tin Wars",purchase,1.0,0\n1,"Tin Wars",play,273.5,0\n'))
    assert games.rows("event", "value", "timestamp") == [("play", 273.5, None), ("purchase", 1, None)]
    assert read(file("1,20,300,pv,1511544070\n")).rows("event", "value", "timestamp") == [("pv", None, 1511544070)]
    assert read(file("1,20,1511544070\n")).rows("rating", "timestamp") == [(None, 1511544070)]


def test_a_type_or_count_beside_ratings_describes_the_item(file):
    found = read(file("user,item,rating,type,views\na,x,4,Play,1200\n"))
    assert found.feedback.rows() == [("a", "x", 4, None, None, None)]


@pytest.mark.parametrize(
    ("ratings", "flag"),
    [
        ([0, 0, 0, 9, 8, 7], "--unrated 0"),
        ([0, 0, 0, 1, 3, 4, 5], "--unrated 0"),
        ([99, 1, 2, 3, 4, 5], "--unrated 99"),
    ],
)
def test_a_stand_in_for_not_rated_is_noticed(file, ratings, flag):
    path = file("user,item,rating\n" + "".join(f"a,{n},{rating}\n" for n, rating in enumerate(ratings)))
    assert flag in read(path).notes
    told = read(path, unrated=(f"{ratings[0]}.0",))
    assert (told.feedback["rating"].null_count(), told.notes) == (ratings.count(ratings[0]), "")


@pytest.mark.parametrize("ratings", [[0, 1, 1, 2, 3, 4, 5], [0, 0, 0, 1], [-1, -1, -1, 0, 1], [1, 50, 80, 99]])
def test_ordinary_ratings_get_no_note(file, ratings):
    assert read(file("user,item,rating\n" + "".join(f"a,{n},{r}\n" for n, r in enumerate(ratings)))).notes == ""


def test_zeros_among_high_ratings():
    assert "most ratings are 0 and none is 1–6" in read(INPUTS / "zero-means-unrated.csv").notes
    ratings = read(INPUTS / "zero-means-unrated.csv", unrated=("0",)).feedback["rating"]
    assert (sorted(ratings.drop_nulls()), ratings.null_count()) == ([7, 8, 9, 10], 7)


@pytest.mark.parametrize("words", [("up", "down"), ("Like", "Dislike"), ("👍", "👎"), ("thumbs_up", "thumbs_down")])
def test_thumbs_in_words(file, words):
    assert read(file("user,item,vote\na,x,{}\na,y,{}\n".format(*words))).rows("item", "rating") == [("x", 1), ("y", -1)]


def test_ids_that_became_floats_match_the_other_file(file):
    found = read(INPUTS / "float-ids-ratings.csv", items=INPUTS / "float-ids-items.csv")
    assert (set(found.feedback["user"]), found.items.height) == ({"1", "2", "3"}, 4)
    assert ".0 was dropped" in found.notes
    meant = read(file("user,item\n1.0,7.0\n1.1,007\n"))
    assert meant.rows("user", "item") == [("1.0", "7.0"), ("1.1", "007")]


@pytest.mark.parametrize("user", [".", "..", "#REF!"])
def test_what_cannot_be_an_id_is_refused(file, user):
    with pytest.raises(InvalidInputError, match="line 3"):
        read(file(f"user,item\na,x\n{user},y\n"))


def test_users_by_items():
    with pytest.raises(InvalidInputError, match=r"users by items.*--wide"):
        read(INPUTS / "wide.csv")
    found = read(INPUTS / "wide.csv", wide=True, unrated=("0",))
    assert (found.feedback.height, found.feedback["user"].n_unique(), found.items.height) == (11, 4, 4)
    assert found.feedback.filter(user="2").select("item", "rating").rows() == [("1", 4), ("2", 2)]


@pytest.mark.parametrize(
    "table",
    [
        ",x,y,z\nann,5,,3\nbo,,4,\n",
        "Name;x;y;z;w\nann;5;NA;3;\nbo;;4,0;;\n",
        "Our ratings\nuser,x,y,z\nann,5,,3\nbo,,4,\n",
        "movie,ann,bo\nx,5,\ny,,4\nz,3,\n",
        workbook([["user", "x", "y", "z"], ["ann", 5, None, 3], ["bo", None, 4]]),
    ],
    ids=["pandas", "names", "titled", "transposed", "xlsx"],
)
def test_users_by_items_in_other_forms(file, table):
    with pytest.raises(InvalidInputError, match="--wide"):
        read(file(table))
    assert read(file(table), wide=True).rows("user", "item", "rating") == [
        ("ann", "x", 5),
        ("ann", "z", 3),
        ("bo", "y", 4),
    ]


@pytest.mark.parametrize(
    "export",
    [
        (INPUTS / "one-person.csv").read_text(),
        "Name,Year,Rating\nSalt Road,1995,4.5\nSalt Road,2019,2\nGlass Bees,1996,3.5\n",
        "Const,Your Rating,Title,URL,IMDb Rating,Year,Num Votes\n"
        "t1,4.5,Salt Road,u1,7,1995,9\nt2,2,Salt Road,u2,7,2019,9\nt3,3.5,Glass Bees,u3,7,1996,9\n",
        "Book Id,Title,ISBN,My Rating,Average Rating,Year Published\n"
        "1,Salt Road,,4.5,3,1995\n2,Salt Road,,2,3,2019\n3,Glass Bees,,3.5,3,1996\n",
    ],
    ids=["letterboxd", "titles", "imdb", "goodreads"],
)
def test_one_person_s_export(file, export):
    with pytest.raises(InvalidInputError, match="--user ID"):
        read(file(export))
    found = read(file(export), user="me")
    assert sorted(
        found.feedback.join(found.items, on="item").select("user", "title", "release_date", "rating").rows()
    ) == [
        ("me", "Glass Bees", "1996", 3.5),
        ("me", "Salt Road", "1995", 4.5),
        ("me", "Salt Road", "2019", 2),
    ]


def test_one_user_is_refused_for_a_file_of_many():
    with pytest.raises(InvalidInputError, match="leave out --user"):
        read(INPUTS / "thumbs.csv", user="me")


def test_typed_headers_in_a_folder(file, tmp_path):
    for kind in ("inter", "item"):
        file((INPUTS / f"typed-headers.{kind}").read_bytes(), f"films.{kind}")
    file("user_id:token\tage:float\tjob:token\tlikes:token_seq\n1\t24\t7\tsea boats\n", "films.user")
    found = read(tmp_path)
    assert found.feedback["rating"].to_list() == [5, 2, 4, 5, 3]
    assert found.items.row(0)[:4] == ("10", "Salt Road", "1995", ["Drama", "War"])
    assert found.attributes == {"1": {"age": 24, "job": "7", "likes": ["sea", "boats"]}}
