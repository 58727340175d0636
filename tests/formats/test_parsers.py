"""Every parser either gives the right value or a BurgerctlError, whatever it is fed."""

import contextlib
import gzip
import json
import pickle
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from burgerctl.analysis.survey_file import read_survey
from burgerctl.data.digits import significant
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.names import Vocabulary, fold, tidy
from burgerctl.data.numbers import checked_count
from burgerctl.data.recipes import Recipes
from burgerctl.data.shards import parse_shard
from burgerctl.formats.reading import read_all
from burgerctl.formats.records import jsonl
from burgerctl.formats.records.jsonl_out import plain_lines, rounded_lines
from burgerctl.formats.stored.config import read_config
from burgerctl.formats.stored.shard_results import read_shards
from burgerctl.formats.tables.cells.formula import parse_formula
from burgerctl.formats.tables.cells.numbers import Numbers
from burgerctl.formats.tables.columns.choices_file import with_choices
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.property_table import read_properties
from burgerctl.formats.writing import encode
from burgerctl.processes.discovery.targets import parse_target
from tests.damage import EDITS, damaged
from tests.driver import ROOT, lines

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
        if data.isascii() and (quick := jsonl._quickly(data, Vocabulary())) is not None:
            careful = jsonl.from_records(map(jsonl._parse, data.decode().splitlines()))
            assert (list(quick), quick.amounts.tolist()) == (list(careful), careful.amounts.tolist())
    assert jsonl._quickly(lines(GOOD), Vocabulary()) is not None


@given(EDITS)
def test_the_path_for_samples_accepts_only_what_the_careful_one_reads_the_same(edits):
    good = lines([{"id": i, "ingredients": {"a": 1.5, "b": 20}} for i in range(2)])
    assert jsonl._samples(good, Vocabulary("ab")) is not None
    for data in (good, good.replace(b'"b"', b'"a"'), good.replace(b"20", b"0"), damaged(good, edits)):
        if data.isascii() and (bare := jsonl._samples(data, Vocabulary("ab"))):
            assert list(bare) == list(jsonl.from_records(map(jsonl._parse, data.decode().splitlines())))


READERS = {
    "jsonl": (read_all, lambda: lines(GOOD)),
    "csv": (read_all, lambda: b"name,a,b\nx,1.5,2\ny,,4\n"),
    "units": (read_all, lambda: b"Mix,Parts,\nname,a,b\n,g,kg\nx,1-2,tr\ny,<1,4 oz\nTotal,2,4\n"),
    "array": (read_all, lambda: json.dumps(GOOD, indent=1).encode()),
    "gzip": (read_all, lambda: gzip.compress(lines(GOOD), mtime=0)),
    "columns": (
        lambda path: with_choices(Layout(), path),
        lambda: b"ingredients: [a, {b: c}]\nshort-names: yes\nheader_row: 2\nlong: [a, b, c]\n",
    ),
    "safetensors": (read_all, lambda: b"".join(encode([jsonl.from_records(GOOD)], "safetensors"))),
    "pickle": (read_all, lambda: pickle.dumps([np.ones((2, 2)), ["a", "b"], {"a": 1.0}])),
    "config": (read_config, lambda: b"method: fast\nmask:\n  width: 8\n  weight_decay: [0.1, 1]\n"),
    "properties": (read_properties, lambda: b"ingredient,cost\na,1.5\nb,2\n"),
    "summary": (read_survey, lambda: (ROOT / "tests/fixtures/v1/summary.safetensors").read_bytes()),
    "results": (
        lambda path: read_shards([str(path)]),
        lambda: (ROOT / "tests/fixtures/v1/discover.jsonl").read_bytes(),
    ),
}


@pytest.mark.parametrize("kind", READERS)
@given(EDITS)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(kind, edits):
    read, good = READERS[kind]
    assert read(saved(good()))
    with contextlib.suppress(BurgerctlError):
        read(saved(damaged(good(), edits)))


@pytest.mark.parametrize(
    ("parse", "good"),
    [
        (parse_formula, "Ca(OH)2.5 Fe"),
        (lambda text: checked_count(text, "n"), "1_000e2"),
        (lambda text: parse_shard(text, {}), "3/64"),
        (lambda text: parse_target(text, ["a", "b"]), "a=1,b=2.5"),
    ],
)
@given(EDITS)
def test_a_mistyped_argument_is_read_or_refused_and_never_crashes(parse, good, edits):
    assert parse(good)
    with contextlib.suppress(BurgerctlError):
        parse(damaged(good.encode(), edits).decode("latin-1"))


@given(
    st.lists(st.tuples(st.sampled_from(["H", "He", "C", "Co", "O"]), st.integers(1, 40)), min_size=1),
    st.integers(1, 9),
)
def test_formulas_count_their_atoms(parts, times):
    expected = Counter()
    for element, count in parts:
        expected[element] += count / 4 * times
    assert parse_formula(f"({''.join(f'{e}{c / 4}' for e, c in parts)}){times}").atoms == pytest.approx(
        expected
    )


@given(
    st.integers(0, 10**11), st.sampled_from([(".", ","), (",", "."), (",", "\xa0"), (".", "'"), (",", "")])
)
def test_numbers_in_every_notation(cents, marks):
    text = f"{cents // 100:_}".replace("_", marks[1]) + f"{marks[0]}{cents % 100:02}"
    assert Numbers(marks[0]).column([text])[0].tolist() == [cents / 100]


@given(st.integers(0, 10**15))
def test_counts_in_every_notation(n):
    assert {checked_count(text, "n") for text in (n, f"{n:_}", f"{n}.0", f"{n}0e-1")} == {n}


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


@given(AMOUNTS)
def test_rounding_keeps_four_digits(amount):
    (rounded,) = significant(np.array([amount]))
    assert float(f"{rounded:.4g}") == rounded == pytest.approx(amount, rel=5.001e-4, abs=0)


def test_configs_and_property_tables_as_people_save_them():
    clean = read_config(saved(b"mask:\n  learning_rate: 0.001\n"))
    assert read_config(saved("Mask:\r\n\tLearning-Rate: 1e-3\r\n".encode("utf-16"))) == clean
    (cost,) = read_properties(saved("Prices;\n\nIngredient;cost\n Crème ;1,5\nb;n/a\n".encode("cp1252")))
    assert (cost.ingredients, cost.values[0], np.isnan(cost.values[1])) == (("Crème", "b"), 1.5, True)
