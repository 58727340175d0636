"""The columnar store gives back the dicts that it was given, and its kernels write their bytes."""

import json
from dataclasses import replace
from unittest import mock

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from burgerctl.data.names import Vocabulary
from burgerctl.data.recipes import Recipes
from burgerctl.data.records.columns import Categories, Records, objects
from burgerctl.data.records.results import with_predictions, with_properties
from burgerctl.data.settings import SettingRange, as_records
from burgerctl.formats.records import jsonl_out, sample_lines
from burgerctl.formats.records.jsonl import from_records

KEYS = st.sampled_from(["id", "unit", "a", "b"])
VALUES = st.sampled_from([None, True, 1, 1.0, "1", [], [1, 2], {}, {"y": 1, "x": None}])
DICTS = st.lists(st.dictionaries(KEYS, VALUES), min_size=1, max_size=6)


def assert_same(records, expected):
    """JSON tells 1 from 1.0 and from true, and shows the order of the keys."""
    assert json.dumps(list(records)) == json.dumps(expected)


@given(DICTS, st.lists(st.integers(0, 5)), KEYS)
def test_keys_types_and_order_survive_every_operation(dicts, picks, key):
    rows = np.array(picks, np.int64) % len(dicts)
    records, expected = Records.of(dicts).take(rows), [dicts[row] for row in rows]
    numbers = np.arange(len(rows))
    assert_same(records, expected)
    assert records.each(key) == [record.get(key) for record in expected]
    assert records.all_keys() == list({name: None for record in expected for name in record})
    assert_same(records.without(key), [{k: x for k, x in r.items() if k != key} for r in expected])
    extended = records.with_column("new", objects(["x"] * len(rows))).with_column(key, numbers)
    assert_same(extended, [record | {"new": "x"} | {key: i} for i, record in enumerate(expected)])
    assert_same(records.with_first(key, numbers), [{key: 0} | r | {key: i} for i, r in enumerate(expected)])


def test_a_number_is_found_under_any_spelling_and_nothing_else_is():
    tables = [{"Tc": 1}, {"tc": 2.5}, {"Tc": True}, [3], {"TC": "4"}]
    records = Records.of([*({"properties": table} for table in tables), {}])
    assert records.names("properties") == ["Tc"]
    np.testing.assert_array_equal(records.numbers("properties", "tc"), [1, 2.5, *[np.nan] * 4])


def test_ingredients_keep_their_order_and_types_when_a_batch_is_re_indexed():
    records = [{"ingredients": {"b": 1, "a": 2.0}, "note": None}]
    assert_same(from_records(records).over(["a", "b"]), records)


def test_samples_with_categories_are_columns_and_the_kernel_writes_them():
    count = 200
    bare = Recipes.from_masks(["a", "b"], np.ones((count, 2), bool), np.full((count, 2), 1.5))
    settings = SettingRange("route", ("cast", 'sp"un')), SettingRange("age")
    codes = np.column_stack([np.arange(count) % 2, np.arange(count)])
    samples = as_records(bare, codes, settings, {"unit": "g"}).numbered(7)
    assert isinstance(samples.by_column.table("settings").columns["route"], Categories)
    samples = with_properties(samples, {"cost": np.where(np.arange(count) == 1, np.nan, 2.0)})
    samples = with_predictions(samples, {"y": np.tile([2.0, 1.0, 3.0], (count, 1))}, [(1, "a")])
    assert samples[1] == {
        "id": 8,
        "ingredients": {"a": 1.5, "b": 1.5},
        "settings": {"route": 'sp"un', "age": 1.0},
        "unit": "g",
        "properties": {},
        "predictions": {"y": {"mean": 2.0, "low": 1.0, "high": 3.0}},
        "unfamiliar": ["a"],
    }
    expected = jsonl_out.plain_lines(replace(samples, records=list(samples)))
    # As plain Python the kernel has its indices checked.
    with (
        mock.patch.object(jsonl_out, "_write_lines", jsonl_out._write_lines.__wrapped__),
        mock.patch.object(jsonl_out, "plain_lines", None),
    ):
        assert jsonl_out.rounded_lines(samples) == expected


def test_the_kernel_leaves_lines_whose_text_differs_to_the_other_readers():
    line = b'{"id":0,"ingredients":{"a":1.5},"settings":{"route":"cast","n":2,"age":1.0}}\n'
    names, first = Vocabulary(["a"]).frozen(), json.loads(line)
    older = line.replace(b"1.0", b"28.0")
    assert_same(sample_lines.read_samples(line + older, names, first), [first, json.loads(older)])
    for other in (line.replace(b"cast", b"spun"), line.replace(b":2,", b":25,")):
        assert sample_lines.read_samples(line + other, names, first) is None


def test_joined_batches_give_the_records_of_their_parts():
    def batch(names, unit, first, numbers=float):
        bare = Recipes.from_masks(names, np.ones((2, 2), bool), np.arange(1.0, 5).reshape(2, 2))
        labelled = as_records(bare, np.zeros((2, 0)), [], {"unit": unit}).numbered(first)
        return with_properties(labelled, {"cost": np.ones(2)}).with_column("rank", np.ones(2, numbers))

    plain = batch(("a", "b"), "g", 0)
    others = [
        batch(("a", "b"), "g", 2),
        batch(("B", "c"), "kg", 2, numbers=int),
        plain.with_column("note", np.zeros(2)),
        plain.with_keys(list(plain)),
        plain.part(0, 0),
    ]
    for other in others:
        assert json.dumps(list(Recipes.join([plain, other]))) == json.dumps([*plain, *other])
    assert isinstance(Recipes.join([plain, others[0]]).by_column.columns["unit"], Categories)
