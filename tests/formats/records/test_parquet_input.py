"""Parquet that is damaged, long, or written by other programs; and blocks in every format."""

from decimal import Decimal
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import burgerctl as api
from tests.driver import burgerctl, refusal

MIXES = [{"id": i, "ingredients": {"resin": 50.5 + i, "wax": 3.25}} for i in range(4)]
WEEKS = [
    {
        "ingredients": {"resin": 60, "day": 2},
        "blocks": {"day": "Mon", "lot": "007"},
        "properties": {"gloss": 1},
    },
    {"ingredients": {"resin": 50}, "blocks": {"day": "=Tü", "lot": "8"}, "properties": {"gloss": 2}},
    {"ingredients": {"resin": 45}, "properties": {"gloss": 4}},
]


@pytest.mark.slow
def test_no_flipped_bit_changes_the_recipes():
    whole = burgerctl("convert", "--to", "parquet", stdin=MIXES).out
    for position in range(5, len(whole)):
        flipped = whole[position] ^ 1 << position % 8
        Path("b.parquet").write_bytes(whole[:position] + bytes([flipped]) + whole[position + 1 :])
        try:
            outcome = list(api.read("b.parquet"))
        except api.BurgerctlError as error:
            outcome = str(error)
        assert outcome == MIXES or "damaged" in outcome, position


def test_other_programs_can_notice_a_damaged_page():
    whole = bytearray(burgerctl("convert", "--to", "parquet", stdin=MIXES).out)
    chunk = pq.read_metadata(pa.BufferReader(whole)).row_group(0).column(1)
    whole[chunk.data_page_offset + chunk.total_compressed_size - 1] ^= 1
    with pytest.raises(OSError, match="CRC"):
        pq.read_table(pa.BufferReader(whole), page_checksum_verification=True)


def test_a_file_that_was_saved_again_with_our_metadata_is_not_damaged():
    burgerctl("convert", "-o", "b.parquet", stdin=MIXES)
    table = pq.read_table("b.parquet").replace_schema_metadata(pq.read_metadata("b.parquet").metadata)
    pq.write_table(table[:2], "again.parquet")
    assert burgerctl("convert", "again.parquet").records == MIXES[:2]


@pytest.mark.slow
def test_a_long_table_is_read_as_a_short_one():
    values = np.random.default_rng(0).uniform(1, 9, (50_001, 3)).round(2)
    frame = pd.DataFrame(values, columns=["cement", "slag", "strength (MPa)"]).reset_index(names="id")
    frame.to_parquet("long.parquet", row_group_size=20_000)
    frame[:500].to_parquet("short.parquet")
    records = burgerctl("convert", "long.parquet").records
    assert len(records) == 50_001
    assert records[:500] == burgerctl("convert", "short.parquet").records
    assert "strength (MPa)" not in records[-1]["ingredients"]


def test_decimals_are_numbers():
    rows = "(values (1.200, 0.0000001, 7), (2.500, 0, 9)) t(a, b, n)"
    amounts = "a::decimal(9,3) a, b::decimal(20,10) b"
    duckdb.sql(f"copy (select {amounts} from {rows}) to 'flat.parquet'")
    duckdb.sql(
        f"copy (select n::decimal(9,0) id, {{a: a, b: b}} ingredients from {rows}) to 'nested.parquet'"
    )
    expected = [{"a": 1.2, "b": 1e-7}, {"a": 2.5}]
    assert burgerctl("convert", "flat.parquet").recipes == expected
    assert burgerctl("convert", "nested.parquet").records[0] == {"id": 7, "ingredients": expected[0]}
    for frame in (pl.read_parquet("flat.parquet"), pd.read_parquet("flat.parquet")):
        assert [record["ingredients"] for record in api.read(frame)] == expected
    mapped = pa.array([[("a", Decimal("1.200"))]], pa.map_(pa.string(), pa.decimal128(9, 3)))
    pq.write_table(pa.table({"ingredients": mapped}), "map.parquet")
    assert burgerctl("convert", "map.parquet").recipes == [{"a": 1.2}]


@pytest.mark.parametrize("name", [None, "position"])
@pytest.mark.parametrize("is_nested", [False, True])
def test_the_index_of_pandas_is_left_out(name, is_nested):
    records = [{"ingredients": record["ingredients"]} for record in MIXES]
    rows = records if is_nested else [record["ingredients"] for record in records]
    pd.DataFrame(rows, pd.Index([40, 3, 17, 900], name=name)).to_parquet("b.parquet")
    result = burgerctl("convert", "b.parquet")
    assert result.records == records
    assert ("left out pandas' index" in result.err) == (name is not None)


def test_an_index_that_names_the_rows_still_does():
    pd.DataFrame({"name": ["x", "y"], "a": [1.5, 2], "b": [4, 9]}).set_index("name").to_parquet("b.parquet")
    assert burgerctl("convert", "b.parquet").records[1] == {"name": "y", "ingredients": {"a": 2, "b": 9}}


@pytest.mark.parametrize("form", ["csv", "parquet", "xlsx", "safetensors"])
def test_blocks_survive(form):
    written = burgerctl("convert", "--to", form, stdin=WEEKS)
    assert "left out" not in written.err
    assert burgerctl("convert", stdin=written.out).records == WEEKS


def test_blocks_survive_a_data_frame_and_a_table_of_numbers_alone():
    assert list(api.read(api.read(WEEKS).to_pandas())) == WEEKS
    numbered = [record | {"blocks": {"week": 1.5}} for record in MIXES]
    assert (
        burgerctl("convert", stdin=burgerctl("convert", "--to", "parquet", stdin=numbered).out).records
        == numbered
    )


def test_two_columns_of_one_name_are_refused():
    pq.write_table(pa.table([[1.0], [2.0]], names=["a", "a"]), "b.parquet")
    assert "two columns" in refusal("convert", "b.parquet")


def test_a_date_out_of_range_is_named():
    pq.write_table(pa.table({"a": [1.5, 2], "made": pa.array([2**62, 1], pa.timestamp("us"))}), "b.parquet")
    assert "out of range" in refusal("convert", "b.parquet")
