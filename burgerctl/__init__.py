"""Design formulations by diffusion. The names in `__all__` are the public API; docs/python.md shows them."""

from importlib import import_module
from typing import TYPE_CHECKING

from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.version import __version__

if TYPE_CHECKING:
    from burgerctl.api import (
        annotate,
        backtest,
        compare,
        discover,
        forward,
        load,
        predict,
        rank,
        read,
        reverse,
        review,
        sample,
        suggest,
        train,
        train_property,
    )
    from burgerctl.api.recipes import Recipes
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

_HOMES = {"Brief": "brief.request", "Model": "models.model", "Recipes": "api.recipes"}


def __getattr__(name: str) -> object:
    """Import on first use: `--help` must not wait for numpy, nor `stats` for torch."""
    if name not in __all__:
        raise AttributeError(f"module 'burgerctl' has no attribute {name!r}")
    return getattr(import_module(f"burgerctl.{_HOMES.get(name, 'api')}"), name)
