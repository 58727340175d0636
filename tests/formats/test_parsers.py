"""Every parser either gives the right value or a BurgerctlError, whatever it is fed."""

import json
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from burgerctl.data.digits import significant
from burgerctl.data.names import Vocabulary, fold, tidy
from burgerctl.data.numbers import checked_count
from burgerctl.data.recipes import Recipes
from burgerctl.formats.reading import read_all
from burgerctl.formats.records import jsonl, jsonl_out, sample_lines
from burgerctl.formats.records.jsonl_out import plain_lines, rounded_lines
from burgerctl.formats.stored.config import read_config
from burgerctl.formats.tables.ingredient_tables import read_properties
from burgerctl.formats.writing import encode
from tests.damage import EDITS, damaged
from tests.driver import burgerctl, lines

NAMES = (
    st.text(st.characters(exclude_categories=["Cs", "Cc", "Cf"]), min_size=1, max_size=6)
    .map(tidy)
    .filter(fold)
)
AMOUNTS = st.floats(1e-15, 1e15)


@st.composite
def records(draw):
    names = draw(st.lists(NAMES, min_size=1, max_size=5, unique_by=fold))
    recipes = draw(
        st.lists(st.dictionaries(st.sampled_from(names), AMOUNTS, min_size=1), min_size=1, max_size=5)
    )
    return [{"id": i, "ingredients": recipe} for i, recipe in enumerate(recipes)]


def saved(data, name="input"):
    Path(name).write_bytes(data)
    return Path(name)


@pytest.mark.parametrize("form", ["jsonl", "safetensors", "csv"])
@given(records())
def test_any_recipes_survive_each_format(form, given):
    assert list(read_all(saved(b"".join(encode([jsonl.from_records(given)], form))))) == given


@given(records(), st.sampled_from(["utf-8-sig", "utf-16", "utf-32"]), st.sampled_from(["\n", "\r\n", "\n\n"]))
def test_jsonl_in_any_unicode_encoding(given, encoding, end):
    text = end.join(json.dumps(record, ensure_ascii=False) for record in given).replace(
        '"ingredients"', '"Ingredients"'
    )
    assert list(read_all(saved(text.encode(encoding)))) == given


GOOD = [
    {"id": 0, "ingredients": {"a": 1.5, "b": 2}, "properties": {"p": 3}},
    {"id": 1, "ingredients": {"b": 4}},
]


@given(EDITS)
def test_the_quick_jsonl_path_accepts_only_what_the_careful_one_reads_the_same(edits):
    for data in (lines(GOOD), damaged(lines(GOOD), edits)):
        if data.isascii() and (quick := jsonl._read_block_fast(data, Vocabulary())) is not None:
            careful = jsonl.from_records(map(jsonl._parse_strictly, data.decode().splitlines()))
            assert list(quick) == list(careful)
            assert quick.amounts.tolist() == careful.amounts.tolist()
    assert jsonl._read_block_fast(lines(GOOD), Vocabulary()) is not None


LINE_ENDS = [
    b"",
    b',"settings":{"age":20.0},"unit":"g","properties":{"x":-0.0,"y":20.0}',
    b',"predictions":{"x":{"mean":2.5,"low":-1.0,"high":20.0},"y":{"mean":0.5,"low":0.25,"high":1.0}}',
    b',"predictions":{"x":{"mean":2.5,"low":-1.0,"high":20.0}},"unfamiliar":["a","}\\""]',
]


@pytest.mark.slow
@given(EDITS, st.sampled_from(LINE_ENDS))
def test_the_path_for_samples_accepts_only_what_the_careful_one_reads_the_same(edits, end):
    good = b'{"id":0,"ingredients":{"a":1.5,"b":20.0}END}\n{"id":10,"ingredients":{"b":0.125}END}\n'.replace(
        b"END", end
    )
    keys = json.loads(good.splitlines()[0])
    assert sample_lines.read_samples(good, ("a", "b"), keys) is not None
    swaps = [
        (b'"b"', b'"a"'),
        (b"]}", b'],"unfamiliar":[]}'),
        (b'["a"', b"[1"),
        *((b"20.0", x) for x in (b"0.0", b"20", b"020.0", b"2.", b".2", b"2e1", b"-2.0", b"0.1" + b"7" * 20)),
    ]
    for data in (good, good[:-1], damaged(good, edits), *(good.replace(*swap) for swap in swaps)):
        quick = sample_lines.read_samples(data, ("a", "b"), keys)
        # As plain Python the kernel has its indices checked.
        with mock.patch.object(sample_lines, "_parse_lines", sample_lines._parse_lines.__wrapped__):
            assert (sample_lines.read_samples(data, ("a", "b"), keys) is None) == (quick is None)
        if quick:
            careful = jsonl.from_records(map(jsonl._parse_strictly, data.decode().splitlines()))
            with mock.patch.object(jsonl_out, "_MIN_KERNEL_ROWS", 0):
                assert plain_lines(quick) == rounded_lines(quick) == plain_lines(careful)


def test_filters_give_the_same_bytes_with_the_kernels_as_without(monkeypatch):
    def pipe():
        annotated = burgerctl("annotate", stdin=samples).out
        return annotated, burgerctl("rank", "--by", "protein", "--by", "likelihood", stdin=annotated).out

    samples = burgerctl("sample", "--n", 5000, "--seed", 0).out
    plain = pipe()
    monkeypatch.setattr(jsonl, "_KERNEL_AFTER_LINES", 0)
    with mock.patch.object(sample_lines, "_parse_lines", wraps=sample_lines._parse_lines) as parser:
        assert pipe() == plain
    assert parser.call_count > 5


@pytest.mark.slow
def test_predictions_pass_through_a_pipe_as_arrays_with_the_same_bytes(monkeypatch):
    def pipe():
        predicted = burgerctl("predict", "--model", "model", stdin=samples).out
        again = burgerctl("predict", "--model", "model", "--confidence", 0.5, stdin=predicted).out
        later = (["rank", "--by", "y.low", "--top", 50], ["annotate", "--no-likelihood"], ["convert"])
        return predicted, again, *(burgerctl(*command, stdin=predicted).out for command in later)

    amounts = significant(np.random.default_rng(0).uniform(1, 9, (6000, 2))).tolist()
    records = [{"id": i, "ingredients": {"bun": a, "beef": b}} for i, (a, b) in enumerate(amounts)]
    measured = [record | {"properties": {"y": record["ingredients"]["bun"]}} for record in records[:20]]
    burgerctl("train-property", "-o", "model", "--seed", 0, stdin=lines(measured))
    samples = plain_lines(jsonl.from_records(records * 3))
    plain = pipe()
    assert 100 < plain[0].count(b"unfamiliar") < 9000
    monkeypatch.setattr(jsonl, "_KERNEL_AFTER_LINES", 0)
    with mock.patch.object(sample_lines, "with_unfamiliar", wraps=sample_lines.with_unfamiliar) as parsed:
        assert pipe() == plain
    assert parsed.call_count > 5


@given(st.integers(0, 10**15))
def test_counts_in_every_notation(n):
    assert {checked_count(text, "n") for text in (n, f"{n:_}", f"{n}.0", f"{n}0e-1")} == {n}


@mock.patch.object(jsonl_out, "_MIN_KERNEL_ROWS", 0)
@given(records(), st.integers(0, 10**15), st.booleans(), st.booleans())
def test_the_tuned_formatter_writes_the_plain_ones_bytes(given, first, weighed, everyday):
    recipes = jsonl.from_records(given)
    amounts = (
        significant(recipes.amounts ** (0.2 if everyday else 1)) if weighed else recipes.amounts * np.nan
    )
    numbered = Recipes(
        recipes.names, recipes.offsets, recipes.indices, amounts, np.arange(len(recipes)) + first
    )
    assert rounded_lines(numbered) == plain_lines(numbered)
    with mock.patch.object(jsonl_out, "_write_lines", jsonl_out._write_lines.__wrapped__):
        assert rounded_lines(numbered) == plain_lines(numbered)


@given(AMOUNTS)
def test_rounding_keeps_four_digits(amount):
    (rounded,) = significant(np.array([amount]))
    assert float(f"{rounded:.4g}") == rounded == pytest.approx(amount, rel=5.001e-4, abs=0)


def test_configs_and_property_tables_as_people_save_them():
    clean = read_config(saved(b"mask:\n  learning_rate: 0.001\n"))
    assert read_config(saved("Mask:\r\n\tLearning-Rate: 1e-3\r\n".encode("utf-16"))) == clean
    (cost,) = read_properties(saved("Prices;\n\nIngredient;cost\n Crème ;1,5\nb;n/a\n".encode("cp1252")))
    assert cost.ingredients == ("Crème", "b")
    assert cost.values[0] == 1.5
    assert np.isnan(cost.values[1])
