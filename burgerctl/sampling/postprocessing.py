"""The names of `brief.repair`, where their importers look for them."""

from burgerctl.brief.repair import Repair as Postprocessor
from burgerctl.brief.repair import inequalities_of

__all__ = ["Postprocessor", "inequalities_of"]
