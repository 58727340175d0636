"""`predict`: each record with what a predictor expects of it."""

import logging
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.names import fold, suggest
from burgerctl.data.numbers import parse_number
from burgerctl.data.predictions import with_predictions
from burgerctl.data.recipes import Recipes, Record, Setting
from burgerctl.engine.workers import in_order
from burgerctl.formats.conversion import UnitConverter
from burgerctl.formats.tables.layout import ExpectedColumns
from burgerctl.models.prediction.features import Trials, varies
from burgerctl.models.prediction.predictor import Predictor, printed
from burgerctl.models.prediction.regressor import Forecast
from burgerctl.models.prediction.training import check_amounts, say_if_useless

log = logging.getLogger(__name__)

_ROWS = 2048


def with_forecasts(recipes: Recipes, forecasts: Mapping[str, Forecast]) -> Recipes:
    unfamiliar = (pair for forecast in forecasts.values() for pair in forecast.unfamiliar)
    return with_predictions(recipes, {name: printed(f) for name, f in forecasts.items()}, unfamiliar)


class PredictionJob:
    def __init__(self, predictor: Predictor, settings: Mapping[str, Setting], confidence: float) -> None:
        if not 0 < confidence < 1:
            raise UsageError(f"--confidence takes a share between 0 and 1, such as 0.9, not {confidence:g}")
        self.predictor, self.confidence = predictor, confidence
        self.setting_ranges = {
            fold(setting_range.name): setting_range
            for setting_range in predictor.setting_ranges(needed=False)
        }
        self.fixed = dict(self._setting(name, value) for name, value in settings.items())
        self._converter, self._stale = UnitConverter(predictor.unit), 0

    @property
    def expected(self) -> ExpectedColumns:
        """Of a plain table's columns."""
        return ExpectedColumns(
            tuple(self.predictor.regressors),
            tuple(setting_range.name for setting_range in self.setting_ranges.values()),
        )

    def _setting(self, name: str, value: Setting) -> tuple[str, Setting]:
        """Unlike a sample's, it may lie outside what was seen."""
        if (setting_range := self.setting_ranges.get(fold(name))) is None:
            known = [setting_range.name for setting_range in self.setting_ranges.values()]
            hint = suggest(name, known) if known else "this model was trained without any"
            raise UsageError(f"unknown setting {quote(name)}; {hint}")
        if not setting_range.categories:
            return setting_range.name, parse_number(str(value), f"--set {setting_range.name}=")
        codes = setting_range.codes([value])
        return setting_range.name, setting_range.decoded(codes)[0] if codes[0] == codes[0] else value

    def _set(self, batch: Recipes) -> Recipes:
        """What was measured under another value of a setting no longer describes the record."""
        records: list[Record] = [dict(record) for record in batch]
        for name, value in self.fixed.items():
            for record, own in zip(records, batch.setting_values(name)):
                others = record["settings"] if type(record.get("settings")) is dict else {}
                record["settings"] = {k: v for k, v in others.items() if fold(k) != fold(name)} | {
                    name: value
                }
                if own is not None and fold(str(own)) != fold(str(value)):
                    self._forget(record)
        return replace(batch, records=records)

    def _forget(self, record: Record) -> None:
        learned, carried = set(map(fold, self.predictor.regressors)), record.get("properties") or {}
        if len(kept := {k: v for k, v in carried.items() if fold(k) not in learned}) < len(carried):
            self._stale, record["properties"] = self._stale + 1, kept
            if not kept:
                del record["properties"]

    def _check(self, trials: Trials, done: int) -> None:
        needed = {fold(setting_range.name) for setting_range in self.predictor.setting_ranges(needed=True)}
        for key, setting_range in self.setting_ranges.items():
            for number, value in enumerate(trials.setting(key), done + 1):
                if value is None and key in needed:
                    raise BurgerctlError(
                        f"recipe {number} lacks the setting {quote(setting_range.name)}, which the "
                        f"predictions depend on; give it with "
                        f"--set {shlex.quote(setting_range.name + '=VALUE')}"
                    )
                if isinstance(value, str) and not setting_range.categories:
                    raise BurgerctlError(
                        f"recipe {number}: {quote(setting_range.name)} is a number, not {quote(value)}"
                    )

    def _prepared(self, batches: Iterable[Recipes]) -> Iterator[tuple[Recipes, Trials]]:
        done, lacking = 0, dict[str, None]()
        for given in (part for whole in batches for part in whole.parts(_ROWS)):
            check_amounts(given, "predict")
            batch = self._set(given) if self.fixed else given
            self._check(trials := Trials.of(self._converter(batch)), done)
            lacking |= {
                d.name: None
                for d in self.setting_ranges.values()
                if varies(d) and None in trials.setting(d.name)
            }
            done += len(batch)
            yield batch, trials
        if lacking:
            log.warning(
                "some recipes lack %s, and are predicted like the training rows that did; see --set",
                listing(list(map(quote, lacking))),
            )

    def stream(self, batches: Iterable[Recipes], threads: int) -> Iterator[Recipes]:
        def work(job: tuple[Recipes, Trials]) -> tuple[Recipes, dict[str, Forecast]]:
            return job[0], self.predictor.forecasts(job[1], self.confidence)

        for regressor in self.predictor.regressors.values():
            say_if_useless(regressor, "do not rely on it")
        strange: Counter[str] = Counter()
        for batch, forecasts in in_order(work, self._prepared(batches), threads, lambda: None):
            strange.update(name for _, name in {pair for f in forecasts.values() for pair in f.unfamiliar})
            yield with_forecasts(batch, forecasts)
        if self._stale:
            log.warning(
                "--set changed %s measured recipes, so their measurements are left out", f"{self._stale:,}"
            )
        if strange:
            commonest = sorted(strange, key=lambda name: (-strange[name], name))
            shown = listing([f"{quote(name)} in {strange[name]:,}" for name in commonest], 6)
            log.warning("unfamiliar, so less surely predicted: %s", shown)
