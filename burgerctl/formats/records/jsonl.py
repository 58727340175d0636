"""Reading records. Clean lines take a quick path; a block with anything unusual is read line by line."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import msgspec
import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import Vocabulary, fold, tidy
from burgerctl.data.recipes import Floats, Ints, Recipes, Record, offsets_of
from burgerctl.formats.records.sample_lines import read_samples

_KEYS = ("id", "name", "ingredients", "properties", "step")
_LATER_KEYS = {"settings": dict, "unit": str, "keep_case": bool}
"""Records of the first release may hold anything under these, so only a value of this type is ours."""
_DECODER = msgspec.json.Decoder()
_WORTH_COMPILING = 20_000
"""Lines. A small file never waits for a kernel."""
_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"?')


def read_jsonl(
    blocks: Iterable[tuple[int, bytes]], label: str, vocabulary: Vocabulary, noised: bool, bare: bool
) -> Iterator[Recipes]:
    """`noised` lets any record hold negative amounts; otherwise only one with a `step` may.

    `bare` is for a reader that passes no record on: lines as `sample` writes them may become arrays alone.
    """
    for first, data in blocks:
        by_kernel = bare and first > _WORTH_COMPILING and not vocabulary.exact
        batch = (read_samples(data, vocabulary.frozen()) if by_kernel else None) or _quickly(data, vocabulary)
        if batch is None:
            records = []
            for number, line in enumerate(data.decode().split("\n"), first):
                try:
                    if line.strip(" \t\xa0\x1a"):
                        records.append(checked(_parse(line), vocabulary, noised))
                except BurgerctlError as error:
                    raise BurgerctlError(f"{label}, line {number}: {error}") from None
            batch = _gather(records, vocabulary)
        if len(batch):
            yield batch


def from_records(records: Iterable[Any], vocabulary: Vocabulary | None = None) -> Recipes:
    """Recipes from Python objects, checked as a file's lines are."""
    vocabulary, clean = vocabulary or Vocabulary(), []
    for number, record in enumerate(records, 1):
        try:
            clean.append(checked(record, vocabulary, noised=False))
        except BurgerctlError as error:
            raise BurgerctlError(f"record {number}: {error}") from None
    return _gather(clean, vocabulary)


def _indexed(
    data: bytes, lists: list[Any], indices: Ints, amounts: Floats, colons: int, vocabulary: Vocabulary
) -> Recipes | None:
    """The recipes of a block that was decoded in one call, or None if that may have hidden a fault.

    With all its `colons` accounted for, no key was given twice and no object is nested.
    """
    text = np.frombuffer(data, "u1")
    clean = (
        np.count_nonzero(text == ord(":")) == colons
        and np.count_nonzero(text[:-1] == ord("\n")) + 1 == len(lists)
        and list(vocabulary.spellings) == vocabulary.names
        and not ((amounts < limits.SMALLEST_AMOUNT) | (amounts > limits.LARGEST_AMOUNT)).any()
    )
    if not clean:
        return None
    sizes = np.fromiter(map(len, lists), np.int64, len(lists))
    return Recipes(vocabulary.frozen(), offsets_of(sizes), indices, amounts)


def _quickly(data: bytes, vocabulary: Vocabulary) -> Recipes | None:
    """The block's recipes, or None unless `checked` would accept every line unchanged."""
    try:
        records = _DECODER.decode_lines(data)
        ingredients = [record["ingredients"] for record in records]
        keys = set(chain.from_iterable(records))
        tables = [r["properties"] for r in records if "properties" in r] if "properties" in keys else []
        measures = list(chain.from_iterable(map(dict.values, tables)))
        chosen = [r["settings"] for r in records if "settings" in r] if "settings" in keys else []
        settings = sum(map(len, map(dict.keys, chosen)))
        guesses = [r["predictions"] for r in records if "predictions" in r] if "predictions" in keys else []
        predicted = sum(1 + len(dict.keys(ends)) for ends in chain.from_iterable(map(dict.values, guesses)))
        doubts = [r["unfamiliar"] for r in records if "unfamiliar" in r] if "unfamiliar" in keys else []
        msgspec.convert(doubts, list[list[str]])
        if (vocabulary.exact or "keep_case" in keys) and not (
            vocabulary.exact and all(record["keep_case"] is True for record in records)
        ):
            return None
        names = list(chain.from_iterable(ingredients))
        kinds = set(map(type, ingredients))
        values = list(chain.from_iterable(map(dict.values, ingredients))) if kinds != {list} else []
        # Converting checks every type in one call, and refuses true and false.
        amounts = np.array(msgspec.convert(values, list[float])) if values else np.full(len(names), np.nan)
        msgspec.convert(measures, list[float])
        if "step" in keys:
            msgspec.convert([record.get("step", 0) for record in records], list[int])
        try:
            indices = np.fromiter(map(vocabulary.spellings.__getitem__, names), np.int64, len(names))
        except KeyError:
            indices = np.array([vocabulary.add(name) for name in msgspec.convert(names, list[str])], np.int64)
    except (msgspec.MsgspecError, BurgerctlError, LookupError, TypeError, RecursionError):
        return None
    clean = (
        data.count(b"[") == len(doubts) + (len(records) if kinds == {list} else 0)
        and all(key == fold(key) or fold(key) not in (*_KEYS, *_LATER_KEYS) for key in keys)
        and (kinds != {list} or sum(map(len, map(set, ingredients))) == len(names))
    )
    colons = sum(map(len, records)) + len(values) + len(measures) + settings + predicted
    batch = _indexed(data, ingredients, indices, amounts, colons, vocabulary) if clean else None
    return batch and replace(batch, records=records)


def _gather(records: list[Record], vocabulary: Vocabulary) -> Recipes:
    lists = [record["ingredients"] for record in records]
    indices = np.array([vocabulary.add(name) for names in lists for name in names], np.int64)
    amounts = [a for x in lists for a in (x.values() if isinstance(x, dict) else [None] * len(x))]
    offsets = offsets_of(np.array([len(names) for names in lists], np.int64))
    return Recipes(vocabulary.frozen(), offsets, indices, np.array(amounts, float), records=records)


def _unique(pairs: list[tuple[str, Any]], hint: str = "") -> Record:
    record = dict(pairs)
    if len(record) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise BurgerctlError(f"{quote(key)} is given twice; keep one{hint}")
            seen.add(key)
    return record


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise BurgerctlError(f"{quote(text)} is not a finite number")
    return number


_CAREFUL = json.JSONDecoder(object_pairs_hook=_unique, parse_constant=_finite, parse_float=_finite)


def _parse(line: str) -> Any:
    if line.count("[") + line.count("{") > limits.NESTING:
        depth = 0
        for bracket in re.finditer(r"[][{}]", _STRING.sub("", line)):
            depth += 1 if bracket[0] in "[{" else -1
            if depth > limits.NESTING:
                raise BurgerctlError(f"nested over {limits.NESTING} deep, the limit")
    try:
        record = _CAREFUL.decode(line.strip())
        if "\\u" in line:
            msgspec.json.encode(record)  # refuses half of a surrogate pair, which no file can hold
    except ValueError as error:
        cause = str(error)
        if isinstance(error, json.JSONDecodeError):
            cause = f"{error.msg} at {f'line {error.lineno}, ' * (error.lineno > 1)}column {error.colno}"
        raise BurgerctlError(
            f"broken or truncated JSON ({cause}); give one array, or one whole record a line, "
            "as `jq -c` writes it"
        ) from None
    return record


def parse_array(text: str, label: str) -> list[Any]:
    """A whole file that is one JSON array."""
    try:
        return list(_parse(text))
    except BurgerctlError as error:
        raise BurgerctlError(f"{label}: {error}") from None


def _number(value: Any, what: str) -> float:
    """Numbers that were saved in quotes are numbers too."""
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?\s*", value):
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e308:
        raise BurgerctlError(f"{what} is {quote(value)}, which is not a finite number")
    return value


def _usual_key(key: str, value: Any, raw: Record) -> str:
    usual = fold(key)
    return usual if usual in _KEYS or (type(value) is _LATER_KEYS.get(usual) and usual not in raw) else key


def checked(raw: Any, vocabulary: Vocabulary, noised: bool) -> Record:
    """The record with its keys and names in their usual spelling, and without amounts of zero."""
    if not isinstance(raw, dict):
        raise BurgerctlError('a record is one JSON object a line, such as {"ingredients":{"bun":55}}')
    record = _unique([(_usual_key(key, value, raw), value) for key, value in raw.items()])
    if vocabulary.exact or record.get("keep_case") is True:
        vocabulary.keep_case()
        record["keep_case"] = True
    given = record.get("ingredients")
    if not isinstance(given, dict | list) or not all(isinstance(name, str) for name in given):
        raise BurgerctlError('"ingredients" must be an object of amounts or a list of names')
    amounts = given.values() if isinstance(given, dict) else [None] * len(given)
    named = [(vocabulary.names[vocabulary.add(name)], amount) for name, amount in zip(given, amounts)]
    by_case = len(set(map(tidy, given))) > len(dict(named))
    ingredients = _unique(named, ", or tell them apart with `burgerctl convert --keep-case`" * by_case)
    step = record.get("step")
    if step is not None and (isinstance(step, bool) or not isinstance(step, int)):
        raise BurgerctlError(f'"step" is {quote(step)}, which is not a whole number')
    for name, value in list(ingredients.items()):
        if value is None:
            continue
        ingredients[name] = amount = _number(value, f"the amount of {quote(name)}")
        if amount == 0:
            del ingredients[name]
        elif fault := limits.amount_fault(abs(amount) if noised or step else amount):
            raise BurgerctlError(f"the amount of {quote(name)} is {amount:g}, which is {fault}")
    record["ingredients"] = ingredients if isinstance(given, dict) else list(ingredients)
    if record.get("properties") is not None:
        if not isinstance(record["properties"], dict):
            raise BurgerctlError('"properties" must be an object of numbers')
        measured = [(tidy(k), v) for k, v in record["properties"].items() if v is not None]
        record["properties"] = _unique([(k, _number(v, f"the property {quote(k)}")) for k, v in measured])
    return record
