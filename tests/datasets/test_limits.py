"""Small files that unpack to very much are refused, by a process with little memory and time."""

import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.datasets.reading import INPUTS, read, workbook, zipped
from tests.support import run_mmfa

MIB = 2**20
READ_EACH = """
import resource, sys
from pathlib import Path
resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30, 2 * 2**30))
from mmfa.errors import InvalidInputError
from tests.datasets.reading import read
for name in sys.argv[1:]:
    try:
        read(items=Path(name))
    except InvalidInputError as error:
        print(error)
"""


def parquet(column, **options):
    pq.write_table(pa.table({"item": column}), saved := io.BytesIO(), compression="zstd", store_schema=False, **options)
    return saved.getvalue()


def workbook_with(cells, shared_text="a"):
    with zipfile.ZipFile(io.BytesIO(workbook([["item"]]))) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    parts["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{cells}</sheetData></worksheet>"
    parts["xl/sharedStrings.xml"] = f"<sst><si><t>{shared_text}</t></si></sst>"
    return zipped(parts)


def large_files():
    repeated = pa.DictionaryArray.from_arrays(np.zeros(50_000, np.int32), ["a" * MIB])
    yield "cell.parquet", parquet(["a" * 70 * MIB], use_dictionary=False)
    yield "rows.parquet", parquet(pa.nulls(20_000_000, pa.bool_()))
    yield "dictionary.parquet", parquet(repeated)
    yield "dictionary-without-statistics.parquet", parquet(repeated, write_statistics=False)
    yield "list.parquet", parquet(pa.ListArray.from_arrays([0, len(repeated)], repeated), write_statistics=False)
    yield (
        "delta.parquet",
        (INPUTS / "delta.parquet").read_bytes(),
    )  # 1,500 MiB, of which the footer counts one
    yield "packed.parquet.gz", gzip.compress(parquet(repeated))
    yield "shared.xlsx", workbook_with('<row><c t="s"><v>0</v></c></row>' * 50_000, "a" * MIB)
    yield "corner.xlsx", workbook_with('<row><c r="A1"><v>1</v></c><c r="CQ1000000"><v>1</v></c></row>')
    yield "lines.csv.gz", gzip.compress(b"a\n" * MIB) * 40
    yield "lines.zip", zipped({"items.csv": b"a\n" * 40 * MIB})


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_what_unpacks_past_the_limit_is_refused(file, request):
    paths = [file(content, name) for name, content in large_files()]
    assert all(path.stat().st_size < MIB for path in paths)
    command = [sys.executable, "-c", READ_EACH, *paths]
    result = subprocess.run(command, cwd=request.config.rootpath, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    for path, message in zip(paths, result.stdout.splitlines(), strict=True):
        assert path.name in message
        assert "the limit" in message


def test_the_table_commands_keep_to_the_limit_too(file):
    path = file(parquet(pa.nulls(20_000_000, pa.bool_())), "rows.parquet")
    assert "the limit" in run_mmfa("table", "impute", path, check=False).stderr


def test_delta_encoded_text_of_an_ordinary_size_is_read(file):
    content = parquet(
        ["item-1", "item-2"], use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY", write_statistics=False
    )
    assert read(items=file(content)).items["item"].to_list() == ["item-1", "item-2"]
