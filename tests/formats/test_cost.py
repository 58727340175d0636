"""A small file that stands for a great deal of work is refused, and real data that packs well is not."""

import gzip
import io
import subprocess
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from burgerctl.formats.compression import compress
from tests import corpora
from tests.driver import attempt, burgerctl, lines, refusal, tool

TOO_COSTLY = "1,000 times its size"


@pytest.mark.parametrize(
    ("start", "repeated"),
    [
        (b"", b"\n"),
        (b"a,b\n", b"1,2\n"),
        (b"[", b"{},"),
        (b'{"ingredients":["a"]}', b"\r"),
        (b"a,b\n", b"1,"),
    ],
)
@pytest.mark.parametrize("compression", ["gzip", "zstd"])
def test_short_lines_count_for_more_than_their_bytes(start, repeated, compression):
    data = start + repeated * (30_000_000 if repeated == b"1," else 2_000_000)
    result = attempt(
        "convert", stdin=gzip.compress(data) if compression == "gzip" else compress(data, "zstd")
    )
    assert result.status == 1
    assert TOO_COSTLY in result.err


@pytest.mark.slow
def test_one_recipe_with_many_ids_is_read():
    text = b"".join(b'{"id":%d,"ingredients":{"resin":60,"wax":40}}\n' % i for i in range(300_000))
    assert burgerctl("convert", stdin=compress(text, "zstd")).out.count(b"\n") == 300_000


def test_a_long_window_is_read_or_named():
    records = corpora.glazes(20)
    packed = {
        log: subprocess.run([tool("zstd"), f"--long={log}"], input=lines(records), capture_output=True).stdout
        for log in (30, 31)
    }
    assert burgerctl("convert", stdin=packed[30]).records == burgerctl("convert", stdin=records).records
    assert "longer window than --long=30" in refusal("convert", stdin=packed[31])


def repeated_text(count, length):
    return pa.DictionaryArray.from_arrays(np.zeros(count, np.int32), ["x" * length])


@pytest.mark.parametrize("kind", ["dictionary", "list", "prefixes", "rows"])
def test_parquet_is_measured_before_it_is_read(kind):
    options = {"compression": "zstd", "store_schema": False}
    if kind == "dictionary":
        table = pa.table({"a": np.ones(20_000), "note": repeated_text(20_000, 500_000)})
    elif kind == "list":
        table = pa.table(
            {"ingredients": pa.ListArray.from_arrays([0, 20_000], repeated_text(20_000, 500_000))}
        )
    elif kind == "prefixes":
        table = pa.table({"a": np.ones(500), "note": ["x" * 100_000] * 500})
        options |= {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}}
    else:
        table = pa.table({"a": np.ones(1_000_000), "b": np.ones(1_000_000)})
    pq.write_table(table, "b.parquet", **options)
    assert TOO_COSTLY in refusal("convert", "b.parquet", status=1)


@pytest.mark.parametrize("kind", ["text", "corner"])
def test_a_workbook_is_measured_before_it_is_read(kind):
    with xlsxwriter.Workbook("b.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["x" * 32_000] * 5000 if kind == "text" else ["a", 1])
        sheet.write(1_000_000 if kind == "corner" else 0, 40, 1)
    assert TOO_COSTLY in refusal("convert", "b.xlsx", status=1)


def test_the_repeated_cells_of_an_ods_file_count():
    attributes = 'table:number-columns-repeated="100" value-type="string"'
    cell = f"<table:table-cell {attributes}>{'x' * 9999}</table:table-cell>"
    row = f'<table:table-row table:number-rows-repeated="9999">{cell}</table:table-row>'
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("content.xml", f"<table:table>{row}</table:table>")
    assert TOO_COSTLY in refusal("convert", stdin=file.getvalue(), status=1)
