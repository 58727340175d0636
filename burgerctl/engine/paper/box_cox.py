"""The paper's map of amounts: a Box-Cox transform and a standardisation for each ingredient."""

import numpy as np

from burgerctl.data.rare import HIDDEN_LOG_STD, are_hidden, coarsened
from burgerctl.data.recipes import Floats, Ints, Recipes
from burgerctl.engine.stage import FittedStatistics


class BoxCox(FittedStatistics):
    """`typical` is the geometric mean of the amounts, and `spread` the std of the transformed ones."""

    def __init__(self, ingredients: int) -> None:
        super().__init__(
            **dict.fromkeys(("typical", "power", "mean", "spread", "low", "high"), (ingredients,))
        )

    def fit(self, recipes: Recipes) -> None:
        from scipy import special, stats

        is_hidden, recipes = are_hidden(recipes), coarsened(recipes)
        for i in range(len(recipes.names)):
            amounts = recipes.amounts[recipes.indices == i]
            self["typical"][i] = np.exp(np.log(amounts).mean())
            amounts = amounts / self["typical"][i]
            varies = amounts.max() > amounts.min() * 1.001
            # A few values can be fitted best by an absurd power.
            power = np.clip(stats.boxcox_normmax(amounts, method="mle"), -2, 2) if varies else 1.0
            values = special.boxcox(amounts, power)
            self["power"][i], self["mean"][i] = power, values.mean()
            self["spread"][i] = values.std() if varies else HIDDEN_LOG_STD if is_hidden[i] else 1e-6
            # The inverse has a pole, so results are held within a factor of two of the data's range.
            self["low"][i], self["high"][i] = special.boxcox([amounts.min() / 2, amounts.max() * 2], power)

    def encode(self, recipes: Recipes) -> Floats:
        from scipy import special

        i = recipes.indices
        values = special.boxcox(recipes.amounts / self["typical"][i], self["power"][i])
        return np.clip((values - self["mean"][i]) / self["spread"][i], -50, 50)

    def decode(self, i: Ints, scores: Floats) -> Floats:
        """The amounts at these scores of the ingredients i."""
        from scipy import special

        values = np.clip(scores * self["spread"][i] + self["mean"][i], self["low"][i], self["high"][i])
        return special.inv_boxcox(values, self["power"][i]) * self["typical"][i]
