"""The typed functions behind `import burgerctl`. They make the same calls as the commands."""

from burgerctl.api.generation import annotate, compare, load, rank, read, sample, train
from burgerctl.api.learning import backtest, predict, review, suggest, train_property
from burgerctl.api.paper import discover, forward, reverse

__all__ = [
    "annotate",
    "backtest",
    "compare",
    "discover",
    "forward",
    "load",
    "predict",
    "rank",
    "read",
    "reverse",
    "review",
    "sample",
    "suggest",
    "train",
    "train_property",
]
