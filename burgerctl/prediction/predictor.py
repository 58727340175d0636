"""The regressors of all the properties in a model's folder."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from burgerctl.data.digits import is_at
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import fold, like, positions
from burgerctl.data.recipes import Arrays, Bools, Recipes
from burgerctl.data.records.results import CUT_OFF, UNFAMILIAR
from burgerctl.data.schema import TableReading
from burgerctl.data.settings import SettingRange
from burgerctl.formats.model_input import ModelInput
from burgerctl.formats.stored import container, predictor_file
from burgerctl.formats.stored.elements import are_elements
from burgerctl.prediction.classifier import Classifier
from burgerctl.prediction.features import varies
from burgerctl.prediction.surrogate import DEFAULT_CONFIDENCE, Posterior, Surrogate


class Predictor:
    """A surrogate for each property. `unit` is that of the amounts, and `digest` identifies the file.

    If the training recipes had one `total`, any other recipe counts by its proportions.
    """

    def __init__(
        self,
        regressors: Iterable[Surrogate],
        unit: str,
        total: float | None,
        digest: str = "",
        reading: TableReading | None = None,
    ) -> None:
        self.regressors = {regressor.name: regressor for regressor in regressors}
        self.unit, self.total, self.digest, self.reading = unit, total, digest, reading

    @classmethod
    def load(cls, folder: Path) -> "Predictor":
        header, arrays = predictor_file.read(folder)
        path = predictor_file.path_in(folder)
        with container.intact(path):
            regressors = [
                (Classifier if each.calibration else Surrogate.methods[each.method]).load(
                    each, container.under(f"{number}/", arrays)
                )
                for number, each in enumerate(header.properties)
            ]
        digest = hashlib.sha256(path.read_bytes()).hexdigest()[:12]
        return cls(regressors, header.unit, header.total, digest, header.reading)

    def save(self, folder: Path, seed: int, recipes_hash: str | None = None) -> None:
        regressors = list(self.regressors.values())
        arrays: Arrays = {}
        for number, regressor in enumerate(regressors):
            arrays |= container.prefixed(f"{number}/", regressor.save())
        header = predictor_file.PredictorHeader(
            self.unit, seed, tuple(r.header for r in regressors), self.total, recipes_hash, self.reading
        )
        predictor_file.write(folder, header, arrays)

    def only(self, names: Sequence[str]) -> "Predictor":
        regressors = (self.regressors[name] for name in names)
        return Predictor(regressors, self.unit, self.total, self.digest, self.reading)

    @cached_property
    def input(self) -> ModelInput:
        names = [each.features.names for each in self.regressors.values()]
        return ModelInput(
            ingredients=like({name: None for each in names for name in each}, *names),
            settings=[setting.name for setting in self.setting_ranges(needed=False)],
            results=list(self.regressors),
            unit=self.unit,
            total=self.total,
            reading=self.reading,
        )

    def knows(self, names: Sequence[str]) -> Bools:
        """Whether it was trained on each ingredient, or was given descriptors of it.

        The table of the elements does not count, since it is applied without being asked for.
        """
        known = np.array(positions(names, self.input.ingredients), np.int64) >= 0
        for encoder in (encoder for each in self.regressors.values() for encoder in each.features.encoders):
            if not (encoder.descriptors.setting or are_elements(encoder.descriptors.names)):
                known |= encoder.describes(names)
        return known

    @property
    def grades(self) -> dict[str, tuple[str, ...]]:
        return {name: each.header.grades for name, each in self.regressors.items()}

    @property
    def caveats(self) -> list[str]:
        """The keys that its predictions may bring. Only an interval on a log scale is ever cut off."""
        has_log_scale = any(each.header.scale.kind == "log" for each in self.regressors.values())
        return [UNFAMILIAR, CUT_OFF] if has_log_scale else [UNFAMILIAR]

    def as_proportions(self, recipes: Recipes) -> tuple[Recipes, int]:
        """The recipes on the scale of the training data, and how many of them were not."""
        sums = recipes.sum_rows(recipes.amounts)
        if self.total is None or not (is_off := ~is_at(sums, self.total) & (sums > 0)).any():
            return recipes, 0
        factors = np.divide(self.total, sums, out=np.ones(len(sums)), where=is_off)
        return replace(recipes, amounts=recipes.amounts * factors[recipes.rows]), int(is_off.sum())

    def setting_ranges(self, *, needed: bool) -> list[SettingRange]:
        """All the settings, or only those that vary and that no training row lacked."""
        settings = {}
        for regressor in self.regressors.values():
            for setting in regressor.header.inputs.settings:
                if not needed or (varies(setting.setting_range) and not setting.sometimes_missing):
                    settings[fold(setting.setting_range.name)] = setting.setting_range
        return list(settings.values())

    def posteriors(
        self, experiments: Experiments, confidence: float = DEFAULT_CONFIDENCE
    ) -> dict[str, Posterior]:
        return {name: r.posterior(experiments, confidence) for name, r in self.regressors.items()}
