"""Warnings about recipes that are read together, but spell a name or measure an amount differently."""

import logging

from burgerctl.data.errors import listing, quote
from burgerctl.data.names import Vocabulary
from burgerctl.data.recipes import Recipes
from burgerctl.formats.units import factor, unit_named

log = logging.getLogger(__name__)

_MAX_WARNINGS = 3


class ConsistencyCheck:
    """Watches all the files of one command for merged names and mixed units.

    `converted` says that the amounts are about to be converted to one unit, so that mixed units need no
    warning.
    """

    def __init__(self, converted: bool = False) -> None:
        self._vocabulary = Vocabulary()
        self._names: tuple[str, ...] = ()
        self._merged: set[tuple[str, str]] = set()
        self._warnings = 0
        self._unit: str | None = None
        self._watching_units = not converted

    def check(self, batch: Recipes, vocabulary: Vocabulary, label: str) -> None:
        """Check one batch, and warn about what is new. `vocabulary` is that of the batch's own file."""
        if batch.names != self._names:
            self._vocabulary.admit(batch.names)
            self._names = batch.names
        merges = [pair for pair in (*vocabulary.merged, *self._vocabulary.merged) if pair not in self._merged]
        self._merged.update(merges)
        if merges and (warnings := self._warnings + 1) <= _MAX_WARNINGS:
            self._warnings = warnings
            log.warning(
                "%s: names that differ only in letter case are merged: %s; "
                "`convert --keep-case` keeps them apart",
                label,
                listing([f"{quote(spelling)} into {quote(kept)}" for spelling, kept in merges], 4),
            )
        for unit in batch.units() if self._watching_units else ():
            self._unit = self._unit or unit
            if self._watching_units and factor(unit_named(unit), unit_named(self._unit)) != 1:
                self._watching_units = False
                log.warning(
                    "%s: mixed units: some recipes are in %s and some in %s, so their amounts do not "
                    "compare; `convert --unit` converts them",
                    label,
                    quote(self._unit),
                    quote(unit),
                )
