"""The built-in table, read without burgerctl's readers."""

import csv

from burgerctl.formats.stored.shipped import RECIPES

NUTRITION = {
    row["ingredient"]: row for row in csv.DictReader((RECIPES / "nutrition.csv").read_text().splitlines())
}


def total(recipe, name):
    return sum(amount * float(NUTRITION[ingredient][name]) for ingredient, amount in recipe.items())
