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
from burgerctl.formats.records.formulas import is_formula_argument, read_formula
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.stored import shipped


def paper_targets(space: str) -> Recipes:
    """Return the six burgers of the paper's table 1, or for masks the cheese sandwich of its figure 6."""
    targets = read_all(shipped.RECIPES / "targets.jsonl")
    lacks_amounts = targets.sum_rows(np.isnan(targets.amounts)) > 0
    return targets.take(np.flatnonzero(lacks_amounts == (space == "mask")))


def garnished_targets(ingredients: Sequence[str]) -> Recipes:
    """Return the five burgers of the paper's figure 15, for a model of these ingredients.

    The paper does not list them, so they are those of table 1 with garnishes of our choosing.
    """
    targets = read_all(shipped.RECIPES / "garnished-targets.jsonl")
    if not set(targets.names) <= set(map(fold, ingredients)):
        raise UsageError("name what to look for with --target or a file; the paper's targets are burgers")
    return targets


def _alphanumeric_key(name: str) -> str:
    return "".join(filter(str.isalnum, fold(name)))


def parse_target(text: str, ingredients: Sequence[str], total: float | None = None) -> Recipes:
    """Parse one --target: an ingredient, or else a built-in name, a file or a formula at this `total`."""
    if not text.strip(", "):
        raise UsageError("--target is empty; give a name, bun,cheese or bun=55,patty=90")
    key = key_for(ingredients)
    known = set(map(key, ingredients))
    if key(text) not in known:
        built_in = read_all(shipped.RECIPES / "targets.jsonl")
        names = [record["name"] for record in built_in]
        if _alphanumeric_key(text) in (built_in_keys := [_alphanumeric_key(name) for name in names]):
            return built_in.take(np.array([built_in_keys.index(_alphanumeric_key(text))]))
        if text == "-" or (len(text) < 255 and Path(text).is_file()):
            return read_all(text)
        if "," not in text and "=" not in text:
            if is_formula_argument(text, ingredients):
                return read_formula(text, total)
            raise UsageError(
                f"the target {quote(text)} is no ingredient, built-in name or file; "
                + suggest(text, [*names, *ingredients])
            )
    pieces = [text] if key(text) in known else text.split(",")
    parts = [piece.partition("=") for piece in pieces if piece.strip()]
    if len({key(name) for name, _, _ in parts}) < len(parts):
        raise UsageError(f"the target {quote(text)} names an ingredient twice")
    amounts = {name: parse_number(x, "--target") if equals else None for name, equals, x in parts}
    if unknown := [name for name in amounts if key(name) not in known]:
        raise UsageError(
            f"unknown ingredient {quote(unknown[0].strip())}; {suggest(unknown[0], ingredients)}"
        )
    try:
        return from_records([{"name": text, "ingredients": amounts, "keep_case": keeps_case(ingredients)}])
    except BurgerctlError as error:
        raise UsageError(f"--target: {str(error).removeprefix('record 1: ')}") from None


def _label(record: Record) -> str:
    ingredients = record["ingredients"]
    amounts = ingredients if isinstance(ingredients, dict) else dict.fromkeys(ingredients)
    written_out = ",".join(
        name if amount is None else f"{name}={amount:g}" for name, amount in amounts.items()
    )
    return str(record.get("name") or written_out)


def target_fields(targets: Recipes) -> list[Record]:
    """Return the fields with which each target's result starts: `target` and `ingredients`."""
    all_ingredients = replace(targets, records=None).ingredients()
    return [
        {"target": _label(record), "ingredients": ingredients}
        for record, ingredients in zip(targets, all_ingredients)
    ]
