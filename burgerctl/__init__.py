"""Design formulations by diffusion. The names in `__all__` are the public API; docs/python.md shows them."""

from importlib import import_module
from typing import TYPE_CHECKING

from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.version import __version__

if TYPE_CHECKING:
    from burgerctl.api.judging import annotate, compare, rank
    from burgerctl.api.laboratory import backtest, review, suggest
    from burgerctl.api.learning import predict, train, train_property
    from burgerctl.api.paper import discover, forward, reverse
    from burgerctl.api.reading import read
    from burgerctl.api.recipes import Recipes
    from burgerctl.api.sampling import load, sample
    from burgerctl.brief.request import Brief
    from burgerctl.models.model import Model

__all__ = [
    "Brief",
    "BurgerctlError",
    "Model",
    "Recipes",
    "UsageError",
    "__version__",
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

_HOMES = {
    "api.judging": ("annotate", "compare", "rank"),
    "api.laboratory": ("backtest", "review", "suggest"),
    "api.learning": ("predict", "train", "train_property"),
    "api.paper": ("discover", "forward", "reverse"),
    "api.reading": ("read",),
    "api.recipes": ("Recipes",),
    "api.sampling": ("load", "sample"),
    "brief.request": ("Brief",),
    "models.model": ("Model",),
}


def __getattr__(name: str) -> object:
    """Import on first use: `--help` must not wait for numpy, nor `stats` for torch."""
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"burgerctl.{module}"), name)
    raise AttributeError(f"module 'burgerctl' has no attribute {name!r}")
