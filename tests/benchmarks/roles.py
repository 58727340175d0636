"""How often the columns of a sheet get their right roles from a goal alone, and what each evidence adds.

The roles in the real tables are model-labelled, from the tables' descriptions.
"""

import logging
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.names import Vocabulary
from burgerctl.data.schema import Role
from burgerctl.formats.reading import read_contents
from burgerctl.formats.tables.columns import order
from burgerctl.formats.tables.columns.assignment import assign_roles
from burgerctl.formats.tables.layout import ImpliedRoles, Layout
from tests.benchmarks.measuring import row, table
from tests.benchmarks.real_corpora import require_data
from tests.driver import DATA

OUTCOMES = "right", "stopped", "wrong"
MADE_UP_SHEETS = 300
REAL_TABLES = {
    # The places of the ingredients, and of the results that serve as goals.
    "materials/Concrete_Data.xls": (range(7), [8]),
    "materials/boxcrete_data.csv": ([4, 5, 6, 8, 9, 10, 12, 13, 14, 15], [18, 22, 25]),
    "materials/oer_plate_3496.csv": (range(6), [6]),
    "campaigns/photo_pce10.csv": (range(4), [4]),
    "campaigns/thin_film.csv": (range(3), [3]),
    "campaigns/shampoo.csv": (range(1, 19), [19, 20]),
    "campaigns/hydrogels.xlsx": (range(1, 7), [7, 11, 13, 18]),
    "campaigns/enzyme_cascade.csv": ([0, *range(2, 27)], [27]),
    "campaigns/enzyme_polymers.csv": (range(2, 10), [10, 12]),
    "campaigns/juices.csv": (range(1, 5), [6]),
    "campaigns/arylation.csv": ([], [6]),
    "burgers/tasting.csv": ([], [2]),
}
WITHOUT_HEADER = "oer_plate", "photo_pce10", "thin_film"


class Case(NamedTuple):
    label: str
    frame: pd.DataFrame
    ingredients: list[str]
    goal: str


def words(rng, count):
    return ["".join(rng.choice(list("bdfgklmnprstvz"), 6)) for _ in range(count)]


def made_up_amounts(rng, rows, width):
    """Amounts as a design, a sparse library or a free choice has them."""
    scales = np.exp(rng.uniform(0, 4, width))
    match rng.integers(3):
        case 0:
            return rng.integers(1, 4, (rows, width)) * scales.round()
        case 1:
            is_present = (rng.random((rows, width)) < 0.45) | (np.arange(width) == 0)
            return (rng.uniform(1, 3, (rows, width)) * scales * is_present).round(1)
    return (rng.uniform(1, 3, (rows, width)) * scales).round(1)


def made_up_counter(rng, rows):
    places = np.arange(rows)
    gaps = np.cumsum(rng.integers(1, 4, rows))
    kinds = (
        places + 1,
        rng.permutation(rows) + 1,
        places % 8 + 1,
        places // 2 + 1,
        gaps,
        rng.permutation(gaps),
    )
    return kinds[rng.integers(len(kinds))]


def made_up(seed):
    """Its words say nothing. Its results may come first, be ratings or replicates, or be pending."""
    rng = np.random.default_rng(seed)
    rows, width = int(rng.integers(15, 80)), int(rng.integers(3, 8))
    x = made_up_amounts(rng, rows, width)
    has_sum, has_unit = rng.random(2) < 0.35
    if has_sum:
        x = (100 * x / x.sum(1, keepdims=True)).round(1)
    unit = (" (%)" if has_sum else " (g/L)") if has_unit else ""
    inputs = {name + unit: values for name, values in zip(words(rng, width), x.T)}
    z = (x - x.mean(0)) / x.std(0).clip(1e-9)
    results = {}
    for name in words(rng, rng.integers(1, 5)):
        signal = z @ rng.normal(0, rng.choice([0.2, 1, 1]), width) + rng.uniform() * z[:, 0] * z[:, 1]
        values = (15 + signal + rng.normal(0, rng.uniform(0.2, 1.5), rows)).clip(1) * rng.uniform(0.5, 6)
        results[name + rng.choice(["", "", "", unit, " (MPa)"])] = values.round(rng.integers(1, 4))
    goal = str(rng.choice(list(results)))
    if rng.random() < 0.1:
        repeats = (results[goal] * rng.normal(1, 0.1, (3, rows))).round(1)
        results = dict(zip(words(rng, 3), repeats)) | {goal: repeats.mean(0).round(2)}
    elif rng.random() < 0.1:
        marks = (
            np.digitize(z @ rng.normal(0, 1, (width, 3)) + rng.normal(0, 2, (rows, 3)), [-3, -1, 1, 3]) + 1
        )
        results = dict(zip([*words(rng, 2), goal], marks.T))
    counters = {name: made_up_counter(rng, rows) for name in words(rng, rng.integers(2))}
    columns = counters | (results | inputs if rng.random() < 0.2 else inputs | results)
    frame = pd.DataFrame(columns)
    if rng.random() < 0.2:
        frame[list(results)] = frame[list(results)].head(rows - 3)
    return Case(f"sheet {seed}", frame, list(inputs), goal)


def real_cases() -> Iterator[Case]:
    """Each table and goal: whole, as 30 rows, without its words, and with its results first."""
    rng = np.random.default_rng(0)
    for name, (ingredients, goals) in REAL_TABLES.items():
        read = pd.read_csv if name.endswith(".csv") else pd.read_excel
        has_header = not any(part in name for part in WITHOUT_HEADER)
        frame = read(DATA / name, header=0 if has_header else None, keep_default_na=False, dtype=str)
        frame = frame[frame.iloc[:, list(ingredients) or [0]].ne("").any(axis=1)]
        frame.columns = [" ".join(c.split()) for c in frame] if has_header else words(rng, frame.shape[1])
        places = np.arange(frame.shape[1])
        forms = {
            "whole": frame,
            "30 rows": frame.iloc[np.sort(rng.choice(len(frame), 30, replace=False))],
            "no words": frame.set_axis(words(rng, len(places)), axis=1),
        }
        for form, variant in forms.items():
            names = [variant.columns[place] for place in ingredients]
            for goal in goals:
                yield Case(f"{name}, {form}", variant, names, variant.columns[goal])
        turned = frame.iloc[:, np.roll(places, -min(goals))]
        names = [frame.columns[place] for place in ingredients]
        yield from (Case(f"{name}, results first", turned, names, frame.columns[goal]) for goal in goals)


def sheet_of(case):
    with tempfile.TemporaryDirectory() as folder:
        case.frame.to_csv(path := Path(folder, "sheet.csv"), index=False)
        (sheet,) = read_contents(path, Layout(), Vocabulary([]))
    return sheet


def outcome(case, sheet):
    """A sheet is wrong if any column is wrongly in or out of the ingredients, and nothing stops the run."""
    layout = Layout(implied=ImpliedRoles(goals=(case.goal,)))
    try:
        _, (roles,) = assign_roles([sheet], [sheet.label], layout)
    except BurgerctlError as error:
        return "stopped", [str(error)]
    columns = roles.columns.values()
    if unclear := [c.title for c in columns if c.alternative and Role.ingredient in (c.role, c.alternative)]:
        return "stopped", unclear
    wrong = {c.title for c in columns if c.role is Role.ingredient} ^ set(case.ingredients)
    return "wrong" if wrong else "right", sorted(wrong)


def ablation(groups):
    """A row for all the evidence, and one without each kind."""
    table("Roles from a goal alone: " + " / ".join(OUTCOMES), "without", *groups)
    sheets = [[(case, sheet_of(case)) for case in cases] for cases in groups.values()]
    for removed in (None, *order.EVIDENCE):
        with patch.object(order, "EVIDENCE", [kind for kind in order.EVIDENCE if kind is not removed]):
            counts = [Counter(outcome(*pair)[0] for pair in pairs) for pairs in sheets]
        name = removed.__name__.strip("_").replace("_", " ") if removed else "nothing"
        row(name, *(" / ".join(str(count[each]) for each in OUTCOMES) for count in counts))


if __name__ == "__main__":
    require_data()
    logging.disable(logging.WARNING)
    ablation({"made-up sheets": list(map(made_up, range(MADE_UP_SHEETS))), "real tables": list(real_cases())})
