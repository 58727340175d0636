"""The Healthy Eating Index 2020, for ages 2 and up (Shams-White et al. 2023, J Acad Nutr Diet 123:1280)."""

import numpy as np

from burgerctl.data.recipes import Floats

NUTRIENTS = ("kcal", "sodium", "saturated_fat", "monounsaturated_fat", "polyunsaturated_fat")
PATTERNS = (
    *("f_total", "f_citmlb", "f_other", "v_total", "v_drkgr", "v_legumes", "g_whole", "g_refined", "d_total"),
    *("pf_total", "pf_legumes", "pf_seafd_hi", "pf_seafd_low", "pf_soy", "pf_nutsds", "add_sugars"),
)
"""The FPED's columns. Its totals of vegetables and of protein foods both leave out legumes."""
_KCAL_A_TEASPOON, _KCAL_A_GRAM_OF_FAT = 16, 9


def components(totals: Floats) -> dict[str, Floats]:
    """The points of each, from (recipes, NUTRIENTS + PATTERNS). NaN for a recipe without energy."""
    energy = np.where(totals[:, :1] > 0, totals[:, :1], np.nan)
    x = dict(zip((*NUTRIENTS, *PATTERNS), (1000 * totals / energy).T))
    plants = x["pf_soy"] + x["pf_nutsds"] + x["pf_legumes"]
    fatty_acids = (x["monounsaturated_fat"] + x["polyunsaturated_fat"]) / (x["saturated_fat"] + 1e-30)
    # (per 1,000 kcal, or in percent of the energy; the value for no points; that for all; the points)
    standards = {
        "total fruits": (x["f_total"], 0, 0.8, 5),
        "whole fruits": (x["f_citmlb"] + x["f_other"], 0, 0.4, 5),
        "total vegetables": (x["v_total"] + x["v_legumes"], 0, 1.1, 5),
        "greens and beans": (x["v_drkgr"] + x["v_legumes"], 0, 0.2, 5),
        "whole grains": (x["g_whole"], 0, 1.5, 10),
        "dairy": (x["d_total"], 0, 1.3, 10),
        "total protein foods": (x["pf_total"] + x["pf_legumes"], 0, 2.5, 5),
        "seafood and plant proteins": (x["pf_seafd_hi"] + x["pf_seafd_low"] + plants, 0, 0.8, 5),
        "fatty acids": (fatty_acids, 1.2, 2.5, 10),
        "refined grains": (x["g_refined"], 4.3, 1.8, 10),
        "sodium": (x["sodium"], 2000, 1100, 10),
        "added sugars": (x["add_sugars"] * _KCAL_A_TEASPOON / 10, 26, 6.5, 10),
        "saturated fats": (x["saturated_fat"] * _KCAL_A_GRAM_OF_FAT / 10, 16, 8, 10),
    }
    return {
        name: points * ((value - none) / (full - none)).clip(0, 1)
        for name, (value, none, full, points) in standards.items()
    }


def hei(totals: Floats) -> Floats:
    return np.sum(list(components(totals).values()), 0)
