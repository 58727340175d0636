"""The blocks of a laboratory's rows: those that its records name, and its files or sheets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from burgerctl.data.experiments import Block
from burgerctl.data.names import fold
from burgerctl.data.recipes import Recipes, Record
from burgerctl.data.schema import Role, Schema
from burgerctl.formats.tables.columns.kinds import GROUPS_ROWS


def with_blocks(recipes: Recipes, names: Sequence[str]) -> Recipes:
    """The records with these settings, properties or keys of their own among their `blocks`."""
    wanted = set(map(fold, names))

    def moved(record: Record) -> Record:
        changed = dict(record)
        blocks = {key: value for key, value in record.items() if fold(key) in wanted}
        for key in ("settings", "properties"):
            if type(table := record.get(key)) is dict:
                blocks |= {name: value for name, value in table.items() if fold(name) in wanted}
                changed[key] = {name: value for name, value in table.items() if fold(name) not in wanted}
        earlier = record["blocks"] if type(record.get("blocks")) is dict else {}
        return changed | {"blocks": earlier | blocks} if blocks else record

    return replace(recipes, records=list(map(moved, recipes))) if wanted and recipes.records else recipes


def _block(name: str, levels: Sequence[str | None], is_declared: bool) -> Block:
    spellings = {fold(level): level for level in reversed(levels) if level is not None}
    places = {key: place for place, key in enumerate(dict.fromkeys(fold(x) for x in levels if x is not None))}
    codes = np.array([-1 if level is None else places[fold(level)] for level in levels], np.int64)
    return Block(name, tuple(spellings[key] for key in places), codes, is_declared)


def blocks_of(recipes: Recipes, schema: Schema, sources: Sequence[str]) -> Iterator[Block]:
    """`sources` names each row's file or sheet."""
    for column in schema.columns:
        if column.role is Role.block:
            given = recipes.by_column.scalars("blocks", column.name)
            levels = [None if x is None else str(x).removesuffix(".0") for x in given]
            yield _block(column.name, levels, column.evidence != GROUPS_ROWS)
    if len(set(sources)) > 1:
        yield _block("file", sources, is_declared=False)
