"""The regressors of all the properties in a model's folder."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.names import fold
from burgerctl.data.recipes import Arrays, Recipes
from burgerctl.data.rescaling import is_at
from burgerctl.data.schema import Column, Role, Schema
from burgerctl.data.settings import SettingRange
from burgerctl.formats.stored import container, predictor_file
from burgerctl.models.prediction.classifier import Classifier
from burgerctl.models.prediction.features import varies
from burgerctl.models.prediction.surrogate import DEFAULT_CONFIDENCE, Posterior, Surrogate


class Predictor:
    """A surrogate for each property. `unit` is that of the amounts, and `digest` identifies the file.

    If the training recipes had one `total`, any other recipe counts by its proportions.
    """

    def __init__(
        self, regressors: Iterable[Surrogate], unit: str, total: float | None, digest: str = ""
    ) -> None:
        self.regressors = {regressor.name: regressor for regressor in regressors}
        self.unit, self.total, self.digest = unit, total, digest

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
        return cls(regressors, header.unit, header.total, hashlib.sha256(path.read_bytes()).hexdigest()[:12])

    def save(self, folder: Path, seed: int, recipes_hash: str | None = None) -> None:
        regressors = list(self.regressors.values())
        arrays: Arrays = {}
        for number, regressor in enumerate(regressors):
            arrays |= container.prefixed(f"{number}/", regressor.save())
        header = predictor_file.PredictorHeader(
            self.unit, seed, tuple(r.header for r in regressors), self.total, recipes_hash
        )
        predictor_file.write(folder, header, arrays)

    def only(self, names: Sequence[str]) -> "Predictor":
        return Predictor((self.regressors[name] for name in names), self.unit, self.total, self.digest)

    @property
    def schema(self) -> Schema:
        """The columns that it knows, by which a table of other recipes is read."""
        names = {
            Role.ingredient: {
                name: None for each in self.regressors.values() for name in each.features.names
            },
            Role.setting: {setting.name: None for setting in self.setting_ranges(needed=False)},
            Role.result: dict.fromkeys(self.regressors),
        }
        return Schema(tuple(Column(name, name, role) for role in names for name in names[role]))

    @property
    def grades(self) -> dict[str, tuple[str, ...]]:
        return {name: each.header.grades for name, each in self.regressors.items()}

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
