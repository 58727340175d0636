"""`predict`: add to each record what a predictor expects of it."""

import logging
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import fold, suggest
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Recipes, Record, Setting
from burgerctl.data.records.results import without_results
from burgerctl.engine.workers import in_order
from burgerctl.formats.consistency import ConsistencyCheck
from burgerctl.formats.conversion import rescaled
from burgerctl.formats.reading import or_nothing
from burgerctl.formats.sources import DataSource
from burgerctl.formats.stored.checkpoint import model_folder
from burgerctl.formats.tables.layout import Layout
from burgerctl.models.prediction.features import varies
from burgerctl.models.prediction.notes import warn_if_uninformative
from burgerctl.models.prediction.predictor import Predictor
from burgerctl.models.prediction.surrogate import Posterior, with_posteriors
from burgerctl.models.prediction.training import check_amounts

log = logging.getLogger(__name__)

_BATCH_ROWS = 2048


class PredictionJob:
    """One run of `predict`. `settings` are given to every record, in place of its own."""

    def __init__(self, model: str | Path, settings: Mapping[str, Setting], confidence: float) -> None:
        if not 0 < confidence < 1:
            raise UsageError(f"--confidence takes a share between 0 and 1, such as 0.9, not {confidence:g}")
        self.predictor = predictor = Predictor.load(model_folder(model))
        self.confidence = confidence
        self.settings = {fold(setting.name): setting for setting in predictor.setting_ranges(needed=False)}
        self.fixed = dict(self._parse_setting(name, value) for name, value in settings.items())
        self._stale_records = self._rescaled_records = 0

    def read(self, sources: Sequence[DataSource], layout: Layout) -> Iterator[Recipes]:
        """The recipes of these files, which are read as the predictor's table was."""
        layout = layout.for_other_recipes(self.predictor.input.schema)
        consistency = ConsistencyCheck(converted=True)
        for source in sources:
            batches = or_nothing(self.predictor.input.read(source, layout, consistency))
            yield from rescaled(batches, layout.total, layout.unit)

    def _parse_setting(self, name: str, value: Setting) -> tuple[str, Setting]:
        """Unlike a sample's setting, this one may lie outside what the model has seen."""
        if (setting := self.settings.get(fold(name))) is None:
            known = [setting.name for setting in self.settings.values()]
            hint = suggest(name, known) if known else "this model was trained without any"
            raise UsageError(f"unknown setting {quote(name)}; {hint}")
        if not setting.categories:
            return setting.name, parse_number(str(value), f"--set {setting.name}=")
        (category,) = setting.known(setting.codes([value]))
        return setting.name, value if category is None else category

    def _with_fixed_settings(self, batch: Recipes) -> Recipes:
        records: list[Record] = [dict(record) for record in batch]
        for name, value in self.fixed.items():
            for row, (record, earlier) in enumerate(zip(records, batch.setting_values(name))):
                settings = record["settings"] if type(record.get("settings")) is dict else {}
                others = {key: other for key, other in settings.items() if fold(key) != fold(name)}
                record["settings"] = others | {name: value}
                if earlier is not None and fold(str(earlier)) != fold(str(value)):
                    # What was measured under another value of a setting no longer describes the record.
                    records[row] = without_results(record, set(map(fold, self.predictor.regressors)))
                    self._stale_records += records[row] != record
        return replace(batch, records=records)

    def _check_ingredients(self, batch: Recipes, done: int) -> None:
        """Refuse a recipe of which the predictor knows nothing, unless it goes by settings alone."""
        known = self.predictor.input.ingredients
        are_strange = batch.sum_rows(self.predictor.knows(batch.names)[batch.indices]) == 0
        if not known or not are_strange.any():
            return
        row = int(are_strange.argmax())
        names = [quote(batch.names[index]) for index in batch.part(row, row + 1).indices.tolist()]
        raise BurgerctlError(
            f"recipe {done + row + 1} has no ingredient that the model knows: it has "
            f"{listing(names, 4) if names else 'none'}, and the model {listing(list(map(quote, known)), 4)}"
        )

    def _check_settings(self, batch: Recipes, done: int) -> list[str]:
        """Refuse settings that are needed and absent, or of the wrong kind. Give those that are absent."""
        needed = {fold(setting.name) for setting in self.predictor.setting_ranges(needed=True)}
        absent = []
        for key, setting in self.settings.items():
            values = batch.setting_values(key)
            for number, value in enumerate(values if set(map(type, values)) != {float} else (), done + 1):
                if value is None and key in needed:
                    raise BurgerctlError(
                        f"recipe {number} lacks the setting {quote(setting.name)}, which the predictions "
                        f"depend on; give it with --set {shlex.quote(setting.name + '=VALUE')}"
                    )
                if isinstance(value, str) and not setting.categories:
                    raise BurgerctlError(
                        f"recipe {number}: {quote(setting.name)} is a number, not {quote(value)}"
                    )
            if varies(setting) and None in values:
                absent.append(setting.name)
        return absent

    def _prepared(self, batches: Iterable[Recipes]) -> Iterator[tuple[Recipes, Experiments]]:
        """Each batch as it is printed, and as the predictor sees it."""
        done = 0
        absent: dict[str, None] = {}
        for batch in (part for whole in batches for part in whole.parts(_BATCH_ROWS)):
            check_amounts(batch, "predict")
            batch = self._with_fixed_settings(batch) if self.fixed else batch
            converted, rescaled_count = self.predictor.as_proportions(self.predictor.input.convert(batch))
            self._check_ingredients(converted, done)
            self._rescaled_records += rescaled_count
            absent |= dict.fromkeys(self._check_settings(converted, done))
            done += len(batch)
            yield batch, Experiments.of(converted)
        if absent:
            log.warning(
                "some recipes lack %s, and are predicted like the training rows that did; see --set",
                listing(list(map(quote, absent))),
            )

    def stream(self, batches: Iterable[Recipes], threads: int) -> Iterator[Recipes]:
        def predict(job: tuple[Recipes, Experiments]) -> tuple[Recipes, dict[str, Posterior]]:
            batch, experiments = job
            return batch, self.predictor.posteriors(experiments, self.confidence)

        for regressor in self.predictor.regressors.values():
            warn_if_uninformative(regressor, "do not rely on it")
        unfamiliar: Counter[str] = Counter()
        for batch, posteriors in in_order(predict, self._prepared(batches), threads, lambda: None):
            pairs = {pair for posterior in posteriors.values() for pair in posterior.unfamiliar}
            unfamiliar.update(name for _, name in pairs)
            yield with_posteriors(batch, posteriors)
        if self._rescaled_records:
            count = f"{self._rescaled_records:,}"
            log.info(
                "%s recipes do not sum to the data's %g, and count by their proportions",
                count,
                self.predictor.total,
            )
        if self._stale_records:
            count = f"{self._stale_records:,}"
            log.warning("--set changed %s measured recipes, so their measurements are left out", count)
        if unfamiliar:
            commonest = sorted(unfamiliar, key=lambda name: (-unfamiliar[name], name))
            shown = listing([f"{quote(name)} in {unfamiliar[name]:,}" for name in commonest], 6)
            log.warning("unfamiliar, so less surely predicted: %s", shown)
