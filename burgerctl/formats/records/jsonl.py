"""Reading JSONL records. Clean blocks take a fast path; one with anything unusual is read line by line."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from burgerctl.compiled.availability import kernels_work
from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import Vocabulary, fold, tidy
from burgerctl.data.recipes import Recipes, Record, offsets_of
from burgerctl.data.records.columns import is_number
from burgerctl.data.records.results import CAVEATS, FAILED, failed_in, mark_censored
from burgerctl.formats.records.pieces import TextBlock, Unparsed
from burgerctl.formats.records.sample_lines import read_samples
from burgerctl.formats.tables.cells.results import read_word

_KEYS = ("id", "name", "ingredients", "properties", "step")
_NEWER_KEY_TYPES = {"settings": dict, "unit": str, "keep_case": bool}
"""The keys that were added after the first release, with their types.

Older records may hold anything under these keys, so only a value of this type is interpreted.
"""
_FAST_DECODER = msgspec.json.Decoder()
_KERNEL_AFTER_LINES = 20_000
"""The kernel is used only after this many lines, so that a small file never waits for it to compile."""
_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"?')


def read_jsonl(
    blocks: Iterable[tuple[int, bytes]], label: str, path: Path | None, noised: bool
) -> Iterator[Unparsed]:
    """Yield each block of lines, ready to be parsed. `path` is their file, if they lie in one.

    `noised` lets any record hold negative amounts; otherwise only one with a `step` may.
    """
    offset = 0
    for first_line, data in blocks:
        is_end = np.frombuffer(data, np.uint8) == ord("\n")
        filled_lines = np.count_nonzero(is_end[1:] > is_end[:-1]) + (not data.endswith(b"\n"))
        parse = partial(_parse, first_line, TextBlock(data, path, offset), label, noised)
        yield Unparsed(int(filled_lines), len(data), parse)
        offset += len(data)


def _parse(
    first_line: int, block: TextBlock, label: str, noised: bool, vocabulary: Vocabulary
) -> list[Recipes]:
    """The block's batch, if it has any. A kernel parses one whose lines all have the keys of its first."""
    data, batch = block.data, None
    if first_line > _KERNEL_AFTER_LINES and not vocabulary.exact and kernels_work():
        first = _read_block_fast(data[: data.find(b"\n") + 1], vocabulary)
        batch = first and read_samples(data, vocabulary.frozen(), first[0])
    batch = batch or _read_block_fast(data, vocabulary, noised)
    if batch is None:
        records = []
        for line_number, line in enumerate(data.decode().split("\n"), first_line):
            try:
                if line.strip(" \t\xa0\x1a"):
                    records.append(validate_record(_parse_strictly(line), vocabulary, noised))
            except BurgerctlError as error:
                raise BurgerctlError(f"{label}, line {line_number}: {error}") from None
        batch = _to_recipes(records, vocabulary)
    return [batch] if len(batch) else []


def from_records(
    records: Iterable[Any], vocabulary: Vocabulary | None = None, *, first: int = 1, noised: bool = False
) -> Recipes:
    """Make recipes from Python objects, which are validated as a file's lines are. `first` numbers them."""
    vocabulary = vocabulary or Vocabulary()
    validated = []
    for number, record in enumerate(records, first):
        try:
            validated.append(validate_record(record, vocabulary, noised))
        except BurgerctlError as error:
            raise BurgerctlError(f"record {number}: {error}") from None
    return _to_recipes(validated, vocabulary)


def _values_of(key: str, records: list[Any], keys: set[str]) -> list[Any]:
    """The key's value in each record that has it. `keys` holds every key in use, which saves the search."""
    return [record[key] for record in records if key in record] if key in keys else []


def _read_block_fast(data: bytes, vocabulary: Vocabulary, noised: bool = False) -> Recipes | None:
    """The block's recipes, or None unless `validate_record` would accept every line unchanged."""
    try:
        records = _FAST_DECODER.decode_lines(data)
        ingredients = [record["ingredients"] for record in records]
        keys = set(chain.from_iterable(records))
        properties = _values_of("properties", records, keys)
        property_values = list(chain.from_iterable(map(dict.values, properties)))
        settings = _values_of("settings", records, keys)
        setting_count = sum(map(len, map(dict.keys, settings)))
        predictions = _values_of("predictions", records, keys)
        intervals = chain.from_iterable(map(dict.values, predictions))
        prediction_colons = sum(1 + len(dict.keys(interval)) for interval in intervals)
        caveats = [names for key in CAVEATS for names in _values_of(key, records, keys)]
        msgspec.convert(caveats, list[list[str]])
        if (vocabulary.exact or "keep_case" in keys) and not (
            vocabulary.exact and all(record["keep_case"] is True for record in records)
        ):
            return None
        names = list(chain.from_iterable(ingredients))
        container_types = set(map(type, ingredients))
        values = list(chain.from_iterable(map(dict.values, ingredients))) if container_types != {list} else []
        # Converting checks every type in one call, and refuses true and false.
        amounts = np.array(msgspec.convert(values, list[float])) if values else np.full(len(names), np.nan)
        msgspec.convert(property_values, list[float])
        if "step" in keys:
            msgspec.convert([record.get("step", 0) for record in records], list[int])
        try:
            indices = np.fromiter(map(vocabulary.spellings.__getitem__, names), np.int64, len(names))
        except KeyError:
            indices = np.array([vocabulary.add(name) for name in msgspec.convert(names, list[str])], np.int64)
    except (msgspec.MsgspecError, BurgerctlError, LookupError, TypeError, RecursionError):
        return None
    text, magnitudes = np.frombuffer(data, np.uint8), np.abs(amounts) if noised else amounts
    # With exactly so many colons, no key was given twice and no other object is nested.
    colons = sum(map(len, records)) + len(values) + len(property_values) + setting_count + prediction_colons
    is_clean = (
        np.count_nonzero(text == ord(":")) == colons
        and np.count_nonzero(text[:-1] == ord("\n")) + 1 == len(records)
        and data.count(b"[") == len(caveats) + (len(records) if container_types == {list} else 0)
        and all(key == fold(key) or fold(key) not in (*_KEYS, *_NEWER_KEY_TYPES) for key in keys)
        and (container_types != {list} or sum(map(len, map(set, ingredients))) == len(names))
        and list(vocabulary.spellings) == vocabulary.names
        and not ((magnitudes < limits.SMALLEST_AMOUNT) | (magnitudes > limits.LARGEST_AMOUNT)).any()
    )
    if not is_clean:
        return None
    sizes = np.fromiter(map(len, ingredients), np.int64, len(records))
    return Recipes(vocabulary.frozen(), offsets_of(sizes), indices, amounts, records=records)


def _to_recipes(records: list[Record], vocabulary: Vocabulary) -> Recipes:
    ingredient_lists = [record["ingredients"] for record in records]
    indices = np.array([vocabulary.add(name) for names in ingredient_lists for name in names], np.int64)
    amounts = [
        amount
        for entries in ingredient_lists
        for amount in (entries.values() if isinstance(entries, dict) else [None] * len(entries))
    ]
    offsets = offsets_of(np.array([len(names) for names in ingredient_lists], np.int64))
    return Recipes(vocabulary.frozen(), offsets, indices, np.array(amounts, float), records=records)


def _dict_without_duplicates(pairs: list[tuple[str, Any]], hint: str = "") -> Record:
    record = dict(pairs)
    if len(record) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise BurgerctlError(f"{quote(key)} is given twice; keep one{hint}")
            seen.add(key)
    return record


def _parse_finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise BurgerctlError(f"{quote(text)} is not a finite number")
    return number


_STRICT_DECODER = json.JSONDecoder(
    object_pairs_hook=_dict_without_duplicates, parse_constant=_parse_finite, parse_float=_parse_finite
)


def _parse_strictly(line: str) -> Any:
    """Parse JSON, refusing deep nesting, duplicate keys and numbers that are not finite."""
    if line.count("[") + line.count("{") > limits.NESTING:
        depth = 0
        for bracket in re.finditer(r"[][{}]", _STRING.sub("", line)):
            depth += 1 if bracket[0] in "[{" else -1
            if depth > limits.NESTING:
                raise BurgerctlError(f"nested over {limits.NESTING} deep, the limit")
    try:
        record = _STRICT_DECODER.decode(line.strip())
        if "\\u" in line:
            msgspec.json.encode(record)  # This refuses half of a surrogate pair, which no file can hold.
    except ValueError as error:
        cause = str(error)
        if isinstance(error, json.JSONDecodeError):
            line = f"line {error.lineno}, " if error.lineno > 1 else ""
            cause = f"{error.msg} at {line}column {error.colno}"
        raise BurgerctlError(
            f"broken or truncated JSON ({cause}); give one array, or one whole record a line, "
            "as `jq -c` writes it"
        ) from None
    return record


def parse_array(text: str, label: str) -> list[Any]:
    """Parse a whole file that is one JSON array."""
    try:
        return list(_parse_strictly(text))
    except BurgerctlError as error:
        raise BurgerctlError(f"{label}: {error}") from None


def _as_number(value: Any, what: str) -> float:
    """The value as a finite number. A number that was saved in quotes is accepted too."""
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?\s*", value):
        value = float(value)
    if not is_number(value):
        raise BurgerctlError(f"{what} is {quote(value)}, which is not a finite number")
    return value


def _as_result(value: Any, name: str, record: Record) -> float | None:
    """A property as a number. A failure gives None. It and a limit are marked in the record."""
    if isinstance(value, bool):
        return float(value)
    if isinstance(value, str) and (parsed := read_word(value)):
        limit, side = parsed
        if not side:
            record[FAILED] = list(dict.fromkeys([*failed_in(record), name]))
            return None
        record["censored"] = dict(marks) if type(marks := record.get("censored")) is dict else {}
        return mark_censored(record, name, limit, side)
    return _as_number(value, f"the property {quote(name)}")


def _canonical_key(key: str, value: Any, raw: Record) -> str:
    """The standard spelling of one of burgerctl's keys. Any other key is returned unchanged."""
    folded = fold(key)
    is_standard = folded in _KEYS or (type(value) is _NEWER_KEY_TYPES.get(folded) and folded not in raw)
    return folded if is_standard else key


def validate_record(raw: Any, vocabulary: Vocabulary, noised: bool) -> Record:
    """Validate a record, and return it with keys and names in their usual spelling and no zero amounts."""
    if not isinstance(raw, dict):
        raise BurgerctlError('a record is one JSON object a line, such as {"ingredients":{"bun":55}}')
    record = _dict_without_duplicates(
        [(_canonical_key(key, value, raw), value) for key, value in raw.items()]
    )
    if vocabulary.exact or record.get("keep_case") is True:
        vocabulary.keep_case()
        record["keep_case"] = True
    raw_ingredients = record.get("ingredients")
    if not isinstance(raw_ingredients, dict | list) or not all(
        isinstance(name, str) for name in raw_ingredients
    ):
        raise BurgerctlError('"ingredients" must be an object of amounts or a list of names')
    amounts = raw_ingredients.values() if isinstance(raw_ingredients, dict) else [None] * len(raw_ingredients)
    named = [
        (vocabulary.names[vocabulary.add(name)], amount) for name, amount in zip(raw_ingredients, amounts)
    ]
    merged_by_case = len(set(map(tidy, raw_ingredients))) > len(dict(named))
    ingredients = _dict_without_duplicates(
        named, (", or tell them apart with `burgerctl convert --keep-case`" if merged_by_case else "")
    )
    step = record.get("step")
    if step is not None and (isinstance(step, bool) or not isinstance(step, int)):
        raise BurgerctlError(f'"step" is {quote(step)}, which is not a whole number')
    for name, value in list(ingredients.items()):
        if value is None:
            continue
        ingredients[name] = amount = _as_number(value, f"the amount of {quote(name)}")
        if amount == 0:
            del ingredients[name]
        elif problem := limits.amount_fault(abs(amount) if noised or step else amount):
            raise BurgerctlError(f"the amount of {quote(name)} is {amount:g}, which is {problem}")
    record["ingredients"] = ingredients if isinstance(raw_ingredients, dict) else list(ingredients)
    if record.get("properties") is not None:
        if not isinstance(record["properties"], dict):
            raise BurgerctlError('"properties" must be an object of numbers')
        measured = [(tidy(name), value) for name, value in record["properties"].items() if value is not None]
        numbers = [(name, _as_result(value, name, record)) for name, value in measured]
        record["properties"] = {n: x for n, x in _dict_without_duplicates(numbers).items() if x is not None}
    return record
