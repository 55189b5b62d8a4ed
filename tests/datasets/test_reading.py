"""Files as people save them."""

import gzip
import io

import polars as pl
import pytest

from mmfa.datasets.transfer.frames import read_table
from mmfa.errors import InvalidInputError
from mmfa.files import options as limits
from tests.datasets.reading import INPUTS, read, workbook, zipped

CLEAN = (INPUTS / "ratings-clean.csv").read_text(encoding="utf-8")
RATINGS = [
    ("NA", "12", 1),
    ("NA", "7", 4),
    ("anna", "007", 4.5),
    ("anna", "7", 2),
    ("björn", "007", 3.5),
    ("björn", "12", 5),
]
FRAME = pl.DataFrame(RATINGS, {"user": pl.String, "item": pl.String, "rating": pl.Float64}, orient="row")


def read_dataset(path=None, **files_and_options):
    found = read(path, **files_and_options)
    return found.feedback.drop("event", "value"), found.items


def ratings_of(path, **options):
    return read_dataset(ratings=path, **options)[0]


def items_of(path, **options):
    return read_dataset(items=path, **options)[1]


def parquet():
    FRAME.write_parquet(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    "path", sorted(set(INPUTS.glob("ratings*")) - {INPUTS / "ratings-bad-row.csv"}), ids=lambda path: path.name
)
def test_the_examples_give_the_same_ratings(path):
    assert ratings_of(path).drop("timestamp").rows() == RATINGS


SAVED = {
    "cr.csv": CLEAN.replace("\n", "\r"),
    "tabs.tsv": CLEAN.replace(",", "\t"),
    "bars.txt": CLEAN.replace(",", "|"),
    "spaces.csv": CLEAN.replace(",", " , ").replace("\n", " \n\n"),
    "utf16be.csv": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "quoted.csv": FRAME.write_csv(quote_style="always").strip(),
    "packed.csv.gz": gzip.compress(CLEAN.encode()),
    "packed.zip": zipped({"export/mine.csv": CLEAN}),
    "book.xlsx": workbook([["My ratings"], [], ["Customer ID", "Product ID", "Stars"], *RATINGS]),
    "table.parquet": parquet(),
    "misnamed.csv": parquet(),
}


@pytest.mark.parametrize("name", SAVED)
def test_every_format_gives_the_same_ratings(file, name):
    assert ratings_of(file(SAVED[name], name)).drop("timestamp").rows() == RATINGS


@pytest.mark.parametrize("name", ["items-clean.csv", "items-excel.csv"])
def test_the_examples_give_the_same_items(name):
    assert items_of(INPUTS / name).drop("attributes").rows() == [
        ("007", "Quiet Harbour, The", "1995-03-14", ["Drama", "Sci-Fi"]),
        ("7", "Été à Paris", "2001-12-25", ["Comedy"]),
        ("12", "=1+1 <b>Story</b>", None, []),
    ]


def test_ambiguous_dates_name_the_flag_that_settles_them():
    with pytest.raises(InvalidInputError, match="--date-order"):
        items_of(INPUTS / "items-ambiguous-dates.csv")
    assert items_of(INPUTS / "items-ambiguous-dates.csv", date_order="mdy")["release_date"][0] == "1995-03-04"


def test_ambiguous_columns_name_the_flag_that_settles_them(file):
    path = file("customer_id,member_id,item\na,b,x\n")
    with pytest.raises(InvalidInputError, match="--column user="):
        ratings_of(path)
    assert ratings_of(path, columns=(("user", "Member ID"),)).row(0) == ("b", "x", None, None)


def test_values_in_their_usual_spellings(file):
    times = ["1700000000", "1700000000000", "2023-11-14T22:13:20Z", "2023-11-14 23:13:20+01:00"]
    for time in times:
        assert ratings_of(file(f"user,item,time\n12345678901234567890,1e3,{time}\n")).row(0) == (
            "12345678901234567890",
            "1e3",
            None,
            1700000000,
        )
    items = items_of(
        file('id,name,released,genre\n1,A,14 Mar 1995,"[""a"", ""b""]"\n2,B,1995,a|b\n3,C (1995),,b|a|B\n')
    )
    assert items["release_date"].to_list() == ["1995-03-14", "1995", "1995"]
    assert items["genres"].to_list() == [["A", "B"], ["A", "B"], ["B", "A"]]
    flags = items_of(file("item,Action,Comedy,runtime\n1,1,0,90\n2,1,1,\n"))
    assert flags.select("genres", "attributes").rows() == [
        (["Action"], '{"runtime": 90}'),
        (["Action", "Comedy"], "{}"),
    ]


def test_any_table_gets_a_type_for_each_column(file):
    table = read_table(file("zip;fare;paid;day\n007;1,5;true;2020-01-02\n010;;false;2020-01-03\n"))
    assert [dtype.base_type() for dtype in table.dtypes[:3]] == [pl.String, pl.Float64, pl.Boolean]
    assert table["day"].dtype.is_temporal()
    assert table["fare"].to_list() == [1.5, None]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"user,item\n" + b"a" * (limits.LINE_BYTES + 10), "line"),
        (",".join(["user", "item", *(f"c{n}" for n in range(limits.COLUMNS))]).encode() + b"\n", "columns"),
        (zipped({"ratings.csv": b"user,item\n" + b"a,b\n" * 2**25}), "unpack"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
        (b"user,item,rating\na,b,1\nc,d,2,3\n", "line 3"),
        (b"user,item\na\0,b\n", "control character"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(file, content, cause):
    with pytest.raises(InvalidInputError, match=cause):
        ratings_of(file(content))


def test_a_zip_writes_nothing_outside_its_folder(file, tmp_path):
    assert read_dataset(file(zipped({"../ratings.csv": CLEAN}), "up.zip"))[0].height == 6
    assert [path.name for path in tmp_path.iterdir()] == ["up.zip"]
    assert not (tmp_path.parent / "ratings.csv").exists()


EDITIONS = {
    "100k": {
        "u.data": "1\t2\t3\t9\n",
        "u.item": ("2|Été (1995)|01-Jan-1995||url|0|1" + "|0" * 17 + "\n").encode("latin-1"),
    },
    "1m": {
        "ratings.dat": "1::2::3::9\n",
        "movies.dat": "2::Été (1995)::Action\n".encode("latin-1"),
        "users.dat": "1::F",
    },
    "10m": {"ratings.dat": "1::2::3::9\n", "movies.dat": "2::Été (1995)::Action\n", "tags.dat": "1::2::Slow::9\n"},
    "csv": {
        "ratings.csv": "userId,movieId,rating,timestamp\n1,2,3.0,9\n",
        "movies.csv": "movieId,title,genres\n2,Été (1995),Action\n",
        "tags.csv": "userId,movieId,tag,timestamp\n1,2,Slow,9\n",
    },
}


@pytest.mark.parametrize("edition", EDITIONS)
def test_each_movielens_layout_as_a_folder_and_as_a_zip(file, tmp_path, edition):
    members = EDITIONS[edition]
    for name, content in members.items():
        file(content, name)
    for path in (tmp_path, file(zipped({f"ml/{name}": content for name, content in members.items()}), "ml.zip")):
        ratings, items = read_dataset(path)
        assert ratings.rows() == [("1", "2", 3, 9)]
        item, title, date, genres, attributes = items.row(0)
        assert (item, title, date[:4], genres) == ("2", "Été (1995)", "1995", ["Action"])
        assert attributes == ('{"tags": ["slow"]}' if edition in ("10m", "csv") else "{}")


def test_a_folder_like_movielens_on_another_scale(file, tmp_path):
    file("1::0008::10::9\n1::0010::0::9\n", "ratings.dat")
    file("0008::A: B (1894)::\n0010::C (1895)::Short\n", "movies.dat")
    ratings, items = read_dataset(tmp_path)
    assert ratings.select("item", "rating").rows() == [("0008", 10), ("0010", 0)]
    assert items["genres"].to_list() == [[], ["Short"]]


@pytest.mark.parametrize("first_line", ["# exported today", "// ratings", "```json"])
def test_json_lines_under_a_comment_are_not_taken_for_csv(file, first_line):
    path = file(first_line + '\n{"user": "a", "item": "b", "rating": 4}\n', "ratings.jsonl")
    with pytest.raises(InvalidInputError, match=r"line 1: .* is not JSON"):
        ratings_of(path)
    assert ratings_of(path, skip_bad_rows=True).select("user", "item", "rating").rows() == [("a", "b", 4)]


@pytest.mark.parametrize("save", [lambda rows: "\n".join(map(",".join, rows)), workbook], ids=["csv", "xlsx"])
@pytest.mark.parametrize("units", [["", "", "stars"], ["(id)", "(id)", "[1-5]"], ["", "", "-"]])
def test_rows_of_units_and_totals_are_left_out(file, save, units):
    rows = [["user", "item", "rating"], units, ["a", "x", "4"], ["b", "y", "5"], ["Total", "", "9"]]
    found = read(file(save(rows)))
    assert found.rows("user", "rating") == [("a", 4), ("b", 5)]
    assert "2 is taken for a row of units" in found.notes
    assert "5 is taken for a row of totals" in found.notes


def test_a_bad_first_row_is_no_row_of_units_and_a_user_may_be_called_total(file):
    with pytest.raises(InvalidInputError, match=r"line 2.*five"):
        read(file("user,item,rating\na,x,five\nb,y,5\nc,y,4\n"))
    assert read(file("user,item,rating\ntotal,1,4\nb,2,5\ntotal,2,4\n")).feedback.height == 3


def test_an_error_cell_is_refused_by_its_address_unless_its_column_is_unused(file):
    rows = [[None, "user", "item", "rating", "margin"], [None, "a", "x", 4, "#REF!"], [None, "b", "y", "#DIV/0!", 1]]
    with pytest.raises(InvalidInputError, match="cell D3 holds #DIV/0!"):
        read(file(workbook(rows)))
    assert read(file(workbook(rows)), skip_bad_rows=True).rows("user", "rating") == [("a", 4)]
    with pytest.raises(InvalidInputError, match="cell B2 holds #N/A"):
        read(items=file(workbook([["item", "price"], ["x", "#N/A"]])))
