"""Compressed files, Parquet, and records that went through a data frame."""

import gzip
import json
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import burgerctl as api
from burgerctl.data import limits
from burgerctl.formats.records import parquet, parquet_out
from tests import corpora
from tests.driver import ROOT, attempt, burgerctl, lines, refusal

pytestmark = pytest.mark.usefixtures("quick_briefs")
SAMPLE = "sample", "--n", 2500, "--seed", 1
LAB = [
    {
        "id": 1,
        "name": "=first",
        "ingredients": {"resin": 60.5, "name": 2, "-wax": 1},
        "settings": {"oven": "gas", "heat": 80},
        "properties": {"gloss": 70},
        "censored": {"gloss": {"above": 70}},
        "predictions": {"gloss": {"mean": 2, "low": 1, "high": 3.5}},
        "unfamiliar": ["heat", "resin"],
        "unit": "%",
    },
    {"id": 2, "ingredients": {"resin": 50}, "properties": {"haze": 0.5}, "failed": ["gloss"], "unit": "%"},
]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["jsonl", "csv"])
@pytest.mark.parametrize("suffix", ["gz", "zst"])
def test_compressed_shards_concatenate_to_the_plain_output(form, suffix):
    plain = burgerctl(*SAMPLE, "--format", form).out
    for shard in range(2):
        burgerctl(*SAMPLE, "--shard", f"{shard}/2", "-o", f"{shard}.{form}.{suffix}")
    packed = b"".join(Path(f"{shard}.{form}.{suffix}").read_bytes() for shard in range(2))
    assert len(packed) < len(plain) / 2
    assert burgerctl("convert", stdin=packed).records == burgerctl("convert", stdin=plain).records
    Path(whole := f"whole.{form}.{suffix}").write_bytes(packed)
    assert duckdb.sql(f"select count(*), max(id) from '{whole}'").fetchall() == [(2500, 2499)]
    assert suffix == "zst" or gzip.decompress(packed) == plain


@pytest.mark.parametrize("name", ["b.jsonl.gz", "b.jsonl.zst", "b.csv.zst", "b.parquet"])
def test_a_truncated_file_is_refused(name):
    burgerctl("convert", "-o", name, stdin=corpora.glazes(50))
    assert "truncated" in refusal("stats", stdin=Path(name).read_bytes()[:-9])


def test_compressed_records_are_streamed_past_the_limit_of_tables(monkeypatch):
    monkeypatch.setattr(limits, "GZIP_BYTES", 1000)
    assert len(burgerctl("convert", stdin=gzip.compress(lines(corpora.glazes(50)))).records) == 50


def test_binary_formats_are_not_compressed():
    assert "only JSONL and CSV" in refusal("sample", "-o", "b.parquet.gz", status=2)


def test_other_programs_read_our_parquet_and_csv_with_their_defaults(monkeypatch):
    monkeypatch.setattr(parquet_out, "_GROUP_CELLS", 1)
    records = burgerctl(*SAMPLE).records
    for name in ("b.parquet", "b.csv"):
        burgerctl(*SAMPLE, "-o", name)
    assert pq.ParquetFile("b.parquet").num_row_groups == 3
    assert burgerctl("convert", "b.parquet").records == records
    beef = pytest.approx(sum(record["ingredients"].get("beef", 0) for record in records))
    assert pl.read_parquet("b.parquet")["beef"].sum() == beef
    assert pl.read_csv("b.csv")["beef"].sum() == beef
    assert pd.read_parquet("b.parquet")["beef"].sum() == beef
    assert duckdb.sql("select sum(beef) from 'b.parquet'").fetchall() == [(beef,)]


def test_a_late_fraction_does_not_surprise_polars():
    numbers = [*range(200, 400), 142.8]
    records = [
        {"ingredients": {"a": x, "b": 5}, "settings": {"heat": x}, "properties": {"gloss": x}}
        for x in numbers
    ]
    written = burgerctl("convert", "--to", "csv", stdin=records).out
    assert written.splitlines()[1] == b"200.0,5,200.0,200.0"
    assert pl.read_csv(written).row(-1) == (142.8, 5, 142.8, 142.8)


@pytest.mark.parametrize(
    "records",
    [
        LAB,
        [{"ingredients": ["a", "b"]}, {"ingredients": ["b"]}],
        [{"id": "x", "ingredients": {"Co": 1, "CO": 2}, "keep_case": True}],
        [
            {
                "id": 3,
                "ingredients": {"a": 1.5},
                "settings": {"age": 2.5},
                "predictions": LAB[0]["predictions"],
            }
        ],
        [{"id": 0, "step": 2, "ingredients": {"a": -1.5}}],
    ],
)
def test_parquet_reads_back_the_same(records):
    written = burgerctl("convert", "--to", "parquet", stdin=records).out
    assert burgerctl("convert", stdin=written).records == records


def test_a_column_takes_the_type_that_fits_all_batches():
    Path("a.jsonl").write_bytes(lines([{"id": 1, "ingredients": {"a": 1}, "properties": {"p": 2.5}}]))
    Path("b.jsonl").write_bytes(
        lines([{"id": "x", "ingredients": {"b": 1}, "properties": {"P": ">3"}, "z": 1}])
    )
    assert "left out: z" in burgerctl("annotate", "a.jsonl", "b.jsonl", "-o", "c.parquet").err
    assert pl.read_parquet("c.parquet").rows() == [("1", 1, None, "2.5"), ("x", None, 1, ">3")]


def test_another_programs_table_is_read_as_its_csv_is():
    sheet = ROOT / "recipes/patties.csv"
    pd.read_csv(sheet).iloc[::-1].to_parquet("patties.parquet")
    flags = "--property", "juiciness", "--setting", "grill"
    expected = burgerctl("convert", sheet, *flags).records[::-1]
    assert burgerctl("convert", "patties.parquet", *flags).records == expected


def test_samples_that_polars_saved_again_are_the_same():
    burgerctl(*SAMPLE, "-o", "b.parquet")
    pl.read_parquet("b.parquet").fill_null(0).write_parquet("again.parquet")
    assert burgerctl("convert", "again.parquet").records == burgerctl(*SAMPLE).records


@settings(max_examples=25)
@given(st.data())
def test_damaged_parquet_never_crashes(data):
    written = bytearray(burgerctl("convert", "--to", "parquet", stdin=LAB).out)
    written[data.draw(st.integers(0, len(written) - 1))] ^= data.draw(st.integers(1, 255))
    assert attempt("convert", stdin=bytes(written)).status in (0, 1)


def test_results_that_are_no_recipes_can_be_parquet():
    burgerctl("forward", "--space", "mask", "--exact", "--steps", 3, "-o", "steps.parquet")
    assert pl.read_parquet("steps.parquet")["step"].to_list() == [0, 1, 2, 3]


def test_parquet_without_pyarrow_says_what_to_install(monkeypatch):
    monkeypatch.setattr(parquet, "find_spec", lambda name: None)
    assert "pip install pyarrow" in refusal("sample", "-o", "b.parquet")


@pytest.mark.parametrize("rows", [1, 300])
def test_null_from_a_data_frame_is_an_absent_ingredient(rows):
    records = burgerctl("sample", "--n", 300, "--seed", 1).records
    frame = pl.read_ndjson(lines(records), infer_schema_length=None).head(rows)
    frame.write_parquet("nested.parquet")
    for saved in (frame.write_ndjson(), frame.write_json(), Path("nested.parquet").read_bytes()):
        assert burgerctl("convert", stdin=saved).records == records[:rows]
    assert list(api.read(frame.to_dicts())) == records[:rows]
    sizes = burgerctl("stats", "--json", stdin=frame.write_ndjson()).json["ingredients_per_recipe"]
    assert sizes["mean"] == pytest.approx(np.mean([len(r["ingredients"]) for r in records[:rows]]))


def test_null_in_a_partial_recipe_is_still_an_open_amount():
    partial = [{"ingredients": {"beef": 150, "bun": None}}, {"ingredients": {"beef": None, "bun": 60}}]
    assert burgerctl("convert", stdin=partial[:1]).records == partial[:1]
    completed = burgerctl("sample", "--complete", "-", stdin=partial).recipes
    assert [sorted(recipe) for recipe in completed] == [["beef", "bun"]] * 2


def test_a_broken_line_among_nulls_keeps_its_number():
    frame = [{"ingredients": {"a": 1, "b": None}}, {"ingredients": {"a": None, "b": 1}}]
    text = lines(frame) + b"\n" + json.dumps({"ingredients": {"a": -1, "b": None}}).encode()
    assert "line 4" in refusal("stats", stdin=text)


@pytest.mark.parametrize("form", ["jsonl", "csv"])
@pytest.mark.parametrize(
    "command",
    [
        ["annotate"],
        ["rank", "--by", "kcal"],
        ["rank", "--by", "kcal", "--by", "fat", "--pareto"],
        ["predict", "--model", ROOT / "tests/fixtures/v3/predictor"],
        ["sample", "--complete", "-"],
        ["forward", "-"],
        ["reverse", "-", "--model", "burger"],
    ],
)
def test_a_filter_gives_nothing_for_nothing(command, form):
    result = burgerctl(*command, "--format", form)
    assert result.out == b""
    assert "is empty" in result.err


@pytest.mark.parametrize("name", ["e.jsonl.gz", "e.csv.zst", "e.parquet", "e.safetensors", "e.xlsx"])
def test_an_empty_output_reads_back_as_empty(name):
    burgerctl("convert", "-o", name)
    assert Path(name).stat().st_size
    assert burgerctl("convert", name).out == b""


@pytest.mark.parametrize("last_name", [None, "b", 2])
def test_parquet_that_is_drafted_while_sampling_is_the_one_assembled_afterwards(monkeypatch, last_name):
    """The last block may bring a column, or another type of one, which spoils the draft."""
    monkeypatch.setattr(parquet_out, "_GROUP_CELLS", 1)
    names = [{"name": 1}] * 8192 * 2 + [{"name": last_name}] if last_name else [{}]
    Path("lists.jsonl").write_bytes(lines([name | {"ingredients": ["beef", "bun"]} for name in names]))
    flags = "sample", "--seed", 1, "--n", 8192 * 2 + 1, *(["--complete", "lists.jsonl"] if last_name else [])
    burgerctl(*flags, "-o", "b.parquet")
    assert Path("b.parquet").read_bytes() == burgerctl(*flags, "--format", "parquet").out
    assert pq.read_table("b.parquet").num_rows == 8192 * 2 + 1
