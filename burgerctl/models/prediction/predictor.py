"""All the regressors of a model's folder."""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from burgerctl.data.names import fold
from burgerctl.data.predictions import rounded
from burgerctl.data.recipes import Floats
from burgerctl.data.settings import SettingRange
from burgerctl.formats.stored import container, predictor_file
from burgerctl.models.prediction.features import Trials, varies
from burgerctl.models.prediction.regressor import Forecast, Regressor

DEFAULT_CONFIDENCE = 0.9


class Predictor:
    def __init__(self, regressors: Iterable[Regressor], unit: str, digest: str = "") -> None:
        self.regressors = {regressor.name: regressor for regressor in regressors}
        self.unit, self.digest = unit, digest

    @classmethod
    def load(cls, folder: Path) -> "Predictor":
        (header, arrays), path = predictor_file.read(folder), predictor_file.path_in(folder)
        with container.intact(path):
            regressors = [
                Regressor.from_arrays(learned, container.under(f"{number}/", arrays))
                for number, learned in enumerate(header.properties)
            ]
        return cls(regressors, header.unit, hashlib.sha256(path.read_bytes()).hexdigest()[:12])

    def save(self, folder: Path, seed: int) -> None:
        regressors = list(self.regressors.values())
        header = predictor_file.PredictorHeader(self.unit, seed, tuple(r.learned for r in regressors))
        parts = (container.prefixed(f"{number}/", r.arrays()) for number, r in enumerate(regressors))
        predictor_file.write(folder, header, {name: a for part in parts for name, a in part.items()})

    def only(self, names: Sequence[str]) -> "Predictor":
        return Predictor((self.regressors[name] for name in names), self.unit, self.digest)

    def setting_ranges(self, *, needed: bool) -> list[SettingRange]:
        """A setting is needed if it varies, and no row that was learned from lacked it."""
        seen = (seen for r in self.regressors.values() for seen in r.learned.inputs.settings)
        wanted = (
            s.setting_range
            for s in seen
            if not needed or (varies(s.setting_range) and not s.sometimes_missing)
        )
        return list({fold(setting_range.name): setting_range for setting_range in wanted}.values())

    def forecasts(self, trials: Trials, confidence: float = DEFAULT_CONFIDENCE) -> dict[str, Forecast]:
        return {name: regressor.forecast(trials, confidence) for name, regressor in self.regressors.items()}


def printed(forecast: Forecast) -> Floats:
    """(rows, 3): the mean, low and high that a record gets."""
    return rounded(np.column_stack(forecast[:3]))
