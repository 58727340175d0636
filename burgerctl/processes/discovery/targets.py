"""What `discover` looks for: a built-in name, a recipe written out, or the records of a file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import fold, keeps_case, key_for, suggest
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Recipes, Record
from burgerctl.formats.reading import read_all
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.stored import shipped


def paper_targets(space: str) -> Recipes:
    """Table 1's six burgers, or figure 6's cheese sandwich."""
    every = read_all(shipped.RECIPES / "targets.jsonl")
    return every.take(np.flatnonzero((every.sum_rows(np.isnan(every.amounts)) > 0) == (space == "mask")))


def _squeezed(name: str) -> str:
    return "".join(filter(str.isalnum, fold(name)))


def parse_target(text: str, ingredients: Sequence[str]) -> Recipes:
    """An ingredient's name wins over a built-in one, and both over a file's."""
    if not text.strip(", "):
        raise UsageError("--target is empty; give a name, bun,cheese or bun=55,patty=90")
    key = key_for(ingredients)
    known = set(map(key, ingredients))
    if key(text) not in known:
        built_in = read_all(shipped.RECIPES / "targets.jsonl")
        names = [record["name"] for record in built_in]
        if _squeezed(text) in (squeezed := [_squeezed(name) for name in names]):
            return built_in.take(np.array([squeezed.index(_squeezed(text))]))
        if text == "-" or (len(text) < 255 and Path(text).is_file()):
            return read_all(text)
        if "," not in text and "=" not in text:
            raise UsageError(
                f"the target {quote(text)} is no ingredient, built-in name or file; "
                + suggest(text, [*names, *ingredients])
            )
    parts = [
        part.partition("=") for part in ([text] if key(text) in known else text.split(",")) if part.strip()
    ]
    if len({key(name) for name, _, _ in parts}) < len(parts):
        raise UsageError(f"the target {quote(text)} names an ingredient twice")
    amounts = {name: parse_number(x, "--target") if equals else None for name, equals, x in parts}
    for name in (name for name in amounts if key(name) not in known):
        raise UsageError(f"unknown ingredient {quote(name.strip())}; {suggest(name, ingredients)}")
    try:
        return from_records([{"name": text, "ingredients": amounts, "keep_case": keeps_case(ingredients)}])
    except BurgerctlError as error:
        raise UsageError(f"--target: {str(error).removeprefix('record 1: ')}") from None


def label(record: Record) -> str:
    given = record["ingredients"]
    amounts = given if isinstance(given, dict) else dict.fromkeys(given)
    spelt = ",".join(name if x is None else f"{name}={x:g}" for name, x in amounts.items())
    return str(record.get("name") or spelt)


def described(targets: Recipes) -> list[Record]:
    """The keys with which each result starts."""
    spelt = replace(targets, records=None).ingredients()
    return [{"target": label(record), "ingredients": x} for record, x in zip(targets, spelt)]
