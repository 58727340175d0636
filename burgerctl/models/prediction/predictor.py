"""The regressors of all the properties in a model's folder."""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path

from burgerctl.data.experiments import Experiments
from burgerctl.data.names import fold
from burgerctl.data.recipes import Arrays
from burgerctl.data.settings import SettingRange
from burgerctl.formats.stored import container, predictor_file
from burgerctl.models.prediction.classifier import Classifier
from burgerctl.models.prediction.features import varies
from burgerctl.models.prediction.regressor import Regressor
from burgerctl.models.prediction.surrogate import DEFAULT_CONFIDENCE, Posterior


class Predictor:
    """A regressor for each property. `unit` is that of the amounts, and `digest` identifies the file."""

    def __init__(self, regressors: Iterable[Regressor], unit: str, digest: str = "") -> None:
        self.regressors = {regressor.name: regressor for regressor in regressors}
        self.unit = unit
        self.digest = digest

    @classmethod
    def load(cls, folder: Path) -> "Predictor":
        header, arrays = predictor_file.read(folder)
        path = predictor_file.path_in(folder)
        with container.intact(path):
            regressors = [
                (Classifier if property_header.calibration else Regressor).from_arrays(
                    property_header, container.under(f"{number}/", arrays)
                )
                for number, property_header in enumerate(header.properties)
            ]
        return cls(regressors, header.unit, hashlib.sha256(path.read_bytes()).hexdigest()[:12])

    def save(self, folder: Path, seed: int) -> None:
        regressors = list(self.regressors.values())
        arrays: Arrays = {}
        for number, regressor in enumerate(regressors):
            arrays |= container.prefixed(f"{number}/", regressor.arrays())
        header = predictor_file.PredictorHeader(self.unit, seed, tuple(r.header for r in regressors))
        predictor_file.write(folder, header, arrays)

    def only(self, names: Sequence[str]) -> "Predictor":
        return Predictor((self.regressors[name] for name in names), self.unit, self.digest)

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
