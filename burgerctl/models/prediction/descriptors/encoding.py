"""Experiments as the columns of a regressor that sees what ingredients and categories are like."""

from collections.abc import Sequence

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.names import ExactNames, like
from burgerctl.data.recipes import Bools, Floats, Recipes, offsets_of
from burgerctl.formats.labels import LabelledNames
from burgerctl.formats.stored.predictor_file import DescriptorSet
from burgerctl.models.prediction.descriptors.molecules import describe_molecules

_LARGEST_Z = 6
_COLUMNS_OF_A_MIXTURE, _COLUMNS_OF_A_CATEGORY = 24, 3
"""A set with more columns is scaled down to weigh as much in the kernel as this many plain inputs."""


class DescriptorEncoder:
    """One set of descriptors. A recipe has their weighted means and spreads, and a category its own."""

    def __init__(self, descriptors: DescriptorSet) -> None:
        self.descriptors = descriptors
        self._names = ExactNames(descriptors.names) if descriptors.keep_case else descriptors.names
        self._values = np.array([*descriptors.values, [None] * len(descriptors.columns)], float)
        self._latest: tuple[Sequence[str], Floats] = (), self._values[:0]

    @property
    def kernel_weight(self) -> float:
        count = len(self.descriptors.columns)
        share = (
            _COLUMNS_OF_A_CATEGORY / count if self.descriptors.setting else _COLUMNS_OF_A_MIXTURE / 2 / count
        )
        return min(1.0, float(np.sqrt(share)))

    def _standardised(self, names: Sequence[str]) -> Floats:
        """The descriptors of each name in standard deviations, or NaN. One that is blank counts as usual."""
        latest_names, values = self._latest
        if names == latest_names:
            return values
        descriptors = self.descriptors
        rows = np.array(LabelledNames(names).positions_in(self._names), np.int64)
        values = self._values[rows]
        if descriptors.from_smiles and (rows < 0).any():
            values[rows < 0] = describe_molecules(
                [names[i] for i in np.flatnonzero(rows < 0).tolist()], descriptors.columns
            )
        z = ((values - descriptors.centres) / descriptors.deviations).clip(-_LARGEST_Z, _LARGEST_Z)
        values = np.where(np.isnan(z).all(1, keepdims=True), np.nan, np.nan_to_num(z))
        self._latest = names, values
        return values

    def describes(self, names: Sequence[str]) -> Bools:
        return ~np.isnan(self._standardised(names)[:, 0])

    def parts(self, experiments: Experiments) -> Recipes:
        """What the descriptors are of: the ingredients, or the category as a recipe's only ingredient."""
        if not self.descriptors.setting:
            return experiments.recipes
        values = experiments.setting_values(self.descriptors.setting)
        texts = [
            value if isinstance(value, str) else f"{value:.15g}" for value in values if value is not None
        ]
        names, indices = np.unique(np.array(texts, str), return_inverse=True)
        sizes = np.array([value is not None for value in values], np.int64)
        return Recipes(like(names.tolist()), offsets_of(sizes), indices, np.ones(len(indices)))

    def columns(self, experiments: Experiments) -> Floats:
        """For a mixture, the means, the spreads, and last the described ingredients' sum."""
        from scipy import sparse

        parts = self.parts(experiments)
        values = self._standardised(parts.names)
        amounts = parts.amounts * ~np.isnan(values[parts.indices, 0])
        sums = parts.sum_rows(amounts)
        shares = amounts / np.maximum(sums, 1e-300)[parts.rows]
        weights = sparse.csr_array((shares, parts.indices, parts.offsets), (len(parts), len(parts.names)))
        means = weights @ np.nan_to_num(values)
        if self.descriptors.setting:
            return np.asarray(means)
        spreads = np.sqrt((weights @ np.nan_to_num(values) ** 2 - means**2).clip(1e-12))
        return np.c_[means, spreads, sums]
