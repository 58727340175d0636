"""The Healthy Eating Index 2020, for ages 2 and up (Shams-White et al. 2023, J Acad Nutr Diet 123:1280)."""

import numpy as np

from burgerctl.data.recipes import Floats

NUTRIENTS = ("kcal", "sodium", "saturated_fat", "monounsaturated_fat", "polyunsaturated_fat")
PATTERNS = (
    "f_total",
    "f_citmlb",
    "f_other",
    "v_total",
    "v_drkgr",
    "v_legumes",
    "g_whole",
    "g_refined",
    "d_total",
    "pf_total",
    "pf_legumes",
    "pf_seafd_hi",
    "pf_seafd_low",
    "pf_soy",
    "pf_nutsds",
    "add_sugars",
)
"""The food pattern columns of the FPED. Its totals of vegetables and of protein foods exclude legumes."""
_KCAL_PER_TEASPOON = 16
_KCAL_PER_GRAM_OF_FAT = 9


def components(totals: Floats) -> dict[str, Floats]:
    """The points that each recipe earns for each component of the index.

    `totals` has a row for each recipe and the columns NUTRIENTS + PATTERNS. A recipe without energy gets NaN.
    """
    energy = np.where(totals[:, :1] > 0, totals[:, :1], np.nan)
    density = dict(zip((*NUTRIENTS, *PATTERNS), (1000 * totals / energy).T))
    plant_proteins = density["pf_soy"] + density["pf_nutsds"] + density["pf_legumes"]
    unsaturated = density["monounsaturated_fat"] + density["polyunsaturated_fat"]
    fatty_acids = unsaturated / (density["saturated_fat"] + 1e-30)
    # Each standard holds the intake (per 1,000 kcal, or in percent of the energy), the intake that earns no
    # points, the intake that earns all points, and the number of points.
    standards = {
        "total fruits": (density["f_total"], 0, 0.8, 5),
        "whole fruits": (density["f_citmlb"] + density["f_other"], 0, 0.4, 5),
        "total vegetables": (density["v_total"] + density["v_legumes"], 0, 1.1, 5),
        "greens and beans": (density["v_drkgr"] + density["v_legumes"], 0, 0.2, 5),
        "whole grains": (density["g_whole"], 0, 1.5, 10),
        "dairy": (density["d_total"], 0, 1.3, 10),
        "total protein foods": (density["pf_total"] + density["pf_legumes"], 0, 2.5, 5),
        "seafood and plant proteins": (
            density["pf_seafd_hi"] + density["pf_seafd_low"] + plant_proteins,
            0,
            0.8,
            5,
        ),
        "fatty acids": (fatty_acids, 1.2, 2.5, 10),
        "refined grains": (density["g_refined"], 4.3, 1.8, 10),
        "sodium": (density["sodium"], 2000, 1100, 10),
        "added sugars": (density["add_sugars"] * _KCAL_PER_TEASPOON / 10, 26, 6.5, 10),
        "saturated fats": (density["saturated_fat"] * _KCAL_PER_GRAM_OF_FAT / 10, 16, 8, 10),
    }
    return {
        name: points * ((value - worst) / (best - worst)).clip(0, 1)
        for name, (value, worst, best, points) in standards.items()
    }


def hei(totals: Floats) -> Floats:
    """Each recipe's index, from 0 to 100, which is the sum of its components."""
    return np.sum(list(components(totals).values()), 0)
