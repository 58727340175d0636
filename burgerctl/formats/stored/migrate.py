"""Brings the files of earlier format versions up to the present one, as they are loaded.

No other module knows what a version lacked. A field whose default says "none" needs no step here.
"""

from typing import Any

import numpy as np

from burgerctl.data.recipes import Arrays

Header = dict[str, Any]


def _add_amount_laws(arrays: Arrays, ingredients: int) -> None:
    """Versions 1 and 2 lack some of a fast score stage's statistics. As zeros, they impose nothing."""
    linked = min(ingredients, 24) + 1
    shapes = {
        "grid.steps": (ingredients,),
        "ratios.above": (12, ingredients),
        "ratios.below": (12, ingredients),
        "ratios.ranges": (12, 2),
        "ties.places": (ingredients,),
        "ties.pulls": (33, 32),
        "ties.stretches": (32, 2),
        "whitening.correlations": (linked, linked),
        "whitening.places": (ingredients,),
        "whitening.shared": (1,),
    }
    # A saved state of training holds the stage several times, each under its own prefix.
    for prefix in [name.removesuffix("budget.sum") for name in arrays if name.endswith("/budget.sum")]:
        for name, shape in shapes.items():
            arrays.setdefault(prefix + name, np.zeros(shape))


def _name_unit_of_formulas(header: Header, arrays: Arrays) -> None:
    """Records of formulas had no unit before version 5, but only counts of atoms obey a law of charges."""
    if header.get("charges") is not None and header["unit"] in ("", "%"):
        header["unit"] = "at%" if arrays.get("weights/budget.sum", [0])[0] == 100 else "atoms"


def _complete_property(header: Header, version: int) -> None:
    """Version 2 lacks the spans and the bounds, and version 3 the errors by value."""
    for ingredient in header["inputs"]["ingredients"]:
        if ingredient.get("span") is None:
            ingredient["span"] = max(ingredient["most"] - ingredient["least"], 0.1 * ingredient["most"])
    if header.get("bounds") is None:
        header["bounds"] = [None if header["least"] < 0 else 0, None]
    if version < 4:
        header["errors_by_value"] = [[header[end], header["accuracy"]["mae"]] for end in ("least", "most")]


def migrate(header: Header, arrays: Arrays) -> None:
    """Add to a file's header and arrays whatever its version lacked."""
    version, kind = header["format_version"], header["kind"]
    if kind in ("score", "training") and version < 3:
        _add_amount_laws(arrays, len(header["ingredients"]))
    if kind in ("mask", "score"):
        _name_unit_of_formulas(header, arrays)
    if kind == "property":
        for property_header in header["properties"]:
            _complete_property(property_header, version)


def fields_kept_on_resuming(header: Header) -> tuple[str, ...]:
    """The fields of a run that --resume takes from its file, since the same arguments now give others.

    The configs had other defaults before version 4, and at first no settings were learned.
    """
    if header["format_version"] >= 4:
        return ()
    return ("config",) if header.get("settings") else ("config", "settings", "settings_hash")
