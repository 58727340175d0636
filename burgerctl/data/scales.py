"""The scale on which a property is learned: linear, logarithmic, or the log odds of a share."""

from typing import Literal

import msgspec
import numpy as np

from burgerctl.data.recipes import Floats

_TINY = 1e-300
_LARGEST_EXPONENT = 230


class Scale(msgspec.Struct, frozen=True):
    """`offset` is added to a value before its logarithm is taken, so that a zero has one."""

    kind: Literal["linear", "log", "logit"] = "linear"
    offset: float = 0.0

    def forward(self, values: Floats) -> Floats:
        """The values on this scale. Those outside its domain lie far beyond all others."""
        if self.kind == "linear":
            return values
        logs = np.log(np.maximum(values + self.offset, _TINY))
        return logs if self.kind == "log" else logs - np.log(np.maximum(1 - values + self.offset, _TINY))

    def inverse(self, scaled: Floats) -> Floats:
        if self.kind == "linear":
            return scaled
        powers = np.exp(np.clip(scaled, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        return (powers if self.kind == "log" else (1 + 2 * self.offset) * powers / (1 + powers)) - self.offset

    def slope(self, values: Floats) -> Floats:
        """The derivative of `forward`."""
        if self.kind == "linear":
            return np.ones_like(values)
        from_below = 1 / np.maximum(values + self.offset, _TINY)
        return from_below + (self.kind == "logit") / np.maximum(1 - values + self.offset, _TINY)

    def mean_factor(self, measured: Floats, predicted: Floats) -> float | None:
        """On a log scale, the geometric mean of the factors by which the predictions miss, either way."""
        if self.kind != "log":
            return None
        return float(np.exp(np.abs(self.forward(measured) - self.forward(predicted)).mean()))


LINEAR = Scale()
