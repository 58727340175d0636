"""`predict`: add to each record what a predictor expects of it."""

import logging
import shlex
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from burgerctl.data.errors import BurgerctlError, UsageError, counted, listing, quote
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import fold, suggest
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Recipes, Record, Setting
from burgerctl.data.records.results import without_results
from burgerctl.formats.conversion import rescaled
from burgerctl.formats.records.pieces import Input, map_input, positioned
from burgerctl.formats.stored.checkpoint import model_folder
from burgerctl.formats.tables.layout import Layout
from burgerctl.machine.workers import Result
from burgerctl.prediction.features import varies
from burgerctl.prediction.notes import warn_if_uninformative
from burgerctl.prediction.predictor import Predictor
from burgerctl.prediction.surrogate import with_posteriors
from burgerctl.prediction.training import check_amounts

log = logging.getLogger(__name__)

_BATCH_ROWS = 2048


@dataclass
class _Remarks:
    """What is said at the end of a run: how many records were changed, and what was absent or unfamiliar."""

    stale: int = 0
    rescaled: int = 0
    absent: dict[str, None] = field(default_factory=dict)
    unfamiliar: Counter[str] = field(default_factory=Counter)
    cut_off: Counter[str] = field(default_factory=Counter)

    def merge(self, later: "_Remarks") -> None:
        self.stale += later.stale
        self.rescaled += later.rescaled
        self.absent |= later.absent
        self.unfamiliar.update(later.unfamiliar)
        self.cut_off += later.cut_off

    def log(self, total: float | None) -> None:
        if self.absent:
            log.warning(
                "some recipes lack %s, and are predicted like the training rows that did; see --set",
                listing(list(map(quote, self.absent))),
            )
        if self.rescaled:
            count = f"{self.rescaled:,}"
            log.info("%s recipes do not sum to the data's %g, and count by their proportions", count, total)
        if self.stale:
            count = f"{self.stale:,}"
            log.warning("--set changed %s measured recipes, so their measurements are left out", count)
        if unfamiliar := self.unfamiliar:
            commonest = sorted(unfamiliar, key=lambda name: (-unfamiliar[name], name))
            shown = listing([f"{quote(name)} in {unfamiliar[name]:,}" for name in commonest], 6)
            log.warning("unfamiliar, so less surely predicted: %s", shown)
        for name, intervals in sorted(self.cut_off.items()):
            log.info("the interval of %s is cut off at the top in %s", name, counted(intervals, "recipe"))


class PredictionJob:
    """One run of `predict`. `settings` are given to every record, in place of its own."""

    def __init__(
        self, model: str | Path, settings: Mapping[str, Setting], confidence: float, layout: Layout
    ) -> None:
        if not 0 < confidence < 1:
            raise UsageError(f"--confidence takes a share between 0 and 1, such as 0.9, not {confidence:g}")
        self.predictor = predictor = Predictor.load(model_folder(model))
        self.confidence = confidence
        self.settings = {fold(setting.name): setting for setting in predictor.setting_ranges(needed=False)}
        self.fixed = dict(self._parse_setting(name, value) for name, value in settings.items())
        self.layout = layout.for_other_recipes(predictor.input.schema)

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

    def _with_fixed_settings(self, batch: Recipes, remarks: _Remarks) -> Recipes:
        records: list[Record] = [dict(record) for record in batch]
        for name, value in self.fixed.items():
            for row, (record, earlier) in enumerate(zip(records, batch.setting_values(name))):
                settings = record["settings"] if type(record.get("settings")) is dict else {}
                others = {key: other for key, other in settings.items() if fold(key) != fold(name)}
                record["settings"] = others | {name: value}
                if earlier is not None and fold(str(earlier)) != fold(str(value)):
                    # What was measured under another value of a setting no longer describes the record.
                    records[row] = without_results(record, set(map(fold, self.predictor.regressors)))
                    remarks.stale += records[row] != record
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

    def _predicted(self, batch: Recipes, done: int, remarks: _Remarks) -> Recipes:
        """The batch with its predictions. `done` recipes came before it."""
        check_amounts(batch, "predict")
        batch = self._with_fixed_settings(batch, remarks) if self.fixed else batch
        converted, rescaled_count = self.predictor.as_proportions(self.predictor.input.convert(batch))
        self._check_ingredients(converted, done)
        remarks.rescaled += rescaled_count
        remarks.absent |= dict.fromkeys(self._check_settings(converted, done))
        posteriors = self.predictor.posteriors(Experiments.of(converted), self.confidence)
        pairs = {pair for posterior in posteriors.values() for pair in posterior.unfamiliar}
        remarks.unfamiliar.update(name for _, name in pairs)
        remarks.cut_off += Counter({name: len(posterior.cut_off) for name, posterior in posteriors.items()})
        return with_posteriors(batch, posteriors)

    def results(
        self, items: Iterable[Input], threads: int, finish: Callable[[Recipes], Result]
    ) -> Iterator[Result]:
        """Yield the batches with their predictions, each passed through `finish` on a worker."""

        def work(batches: list[Recipes], done: int) -> tuple[list[Result], _Remarks]:
            results, remarks = [], _Remarks()
            for whole in rescaled(batches, self.layout.total, self.layout.unit):
                for batch in whole.parts(_BATCH_ROWS):
                    results.append(finish(self._predicted(batch, done, remarks)))
                    done += len(batch)
            return results, remarks

        for regressor in self.predictor.regressors.values():
            warn_if_uninformative(regressor, "do not rely on it")
        all_remarks = _Remarks()
        for _, (results, remarks) in map_input(work, positioned(items), threads):
            all_remarks.merge(remarks)
            yield from results
        all_remarks.log(self.predictor.total)
