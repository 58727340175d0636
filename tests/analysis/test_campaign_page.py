"""`suggest --report`, and the figures behind its pictures."""

import html
import re
from pathlib import Path

import numpy as np
import pytest

from burgerctl.analysis.changes import describe_changes
from burgerctl.analysis.effects import surfaces
from burgerctl.formats.records.jsonl import from_records
from burgerctl.optimisation.suggest import Suggestions
from tests.driver import burgerctl, refusal

MIXES = [(100 - h - f, h, f) for h in (6, 12, 18, 24, 30) for f in (5, 12, 20, 28)]


def strength(hardener, filler):
    return 60 - (hardener - 19) ** 2 / 6 + filler / 2


def lab(extra=0):
    """Row 3 is a tenfold typo, and the last four failed. With `extra`, the amounts have no fixed sum."""
    rows = ["resin,<b>hardener,filler,strength (MPa),haze (NTU)"]
    for number, (resin, hardener, filler) in enumerate(MIXES):
        result = round(strength(hardener, filler) + number % 3 / 4, 1) * (10 if number == 1 else 1)
        results = "failed," if hardener == 30 else f"{result},{filler / 4 + number % 2 / 8}"
        rows.append(f"{resin + extra * (number % 7)},{hardener},{filler},{results}")
    Path("lab.csv").write_text("\n".join(rows))
    return "lab.csv"


@pytest.fixture
def report(monkeypatch):
    """Gives the batch, the page's source and the summary behind it."""

    def run(*flags):
        summaries, page = [], Suggestions.page
        monkeypatch.setattr(
            Suggestions, "page", lambda self: summaries.append(self.summarise()) or page(self)
        )
        batch = burgerctl("suggest", *flags, "--n", 3, "--seed", 0, "--report", "page.html").records
        return batch, Path("page.html").read_text(), summaries[0]

    return run


@pytest.mark.usefixtures("light_policy")
def test_the_page_of_one_goal(report):
    batch, page, summary = report(lab(), "--maximize", "strength")
    text = html.unescape(page)
    assert "of which 4 failed. The best is lab.csv, row 13, with an estimated strength (MPa) 7" in text
    assert re.search(r"lab.csv, row 3: strength is 381.*typo for 38.1", text)
    best = {"ingredients": {"resin": 54, "<b>hardener": 18, "filler": 28}}
    changes = describe_changes(from_records(batch), from_records([best] * len(batch)), summary.unit, 8)
    assert all(f"<td>{change}</td>" in text for change in changes)
    assert page.count('src="data:image/png') == page.count("src=") == 5
    assert "<b>" not in page

    (triangle,) = surfaces(summary.fits[0], summary.finished, summary.batch, summary.best[0])
    amounts = dict(zip(triangle.names, triangle.points.T))
    assert triangle.points.sum(1) == pytest.approx(100)
    errors = triangle.predicted - strength(amounts["<b>hardener"], amounts["filler"])
    assert np.nanmedian(np.abs(errors)) < 1.5
    assert np.isnan(errors[amounts["<b>hardener"] > 40]).all()


@pytest.mark.slow
@pytest.mark.usefixtures("light_policy")
def test_the_page_of_two_goals_has_their_pareto_front(report):
    _, page, summary = report(lab(extra=9), "--maximize", "strength", "--minimize", "haze")
    points = np.array([goal.utility(goal.estimated[0]) for goal in summary.goals]).T
    points[np.isnan([goal.measured for goal in summary.goals]).any(0)] = np.nan
    is_beaten = ((points[:, None] <= points).all(2) & (points[:, None] < points).any(2)).any(1)
    assert sorted(summary.best) == np.flatnonzero(~is_beaten & ~np.isnan(points).any(1)).tolist()
    assert {row for row, (_, hardener, _) in enumerate(MIXES) if hardener == 18} <= set(summary.best)
    assert ["The trade-off" in page, "A map of haze" in page, "The three sum" in page] == [True, True, False]


def test_a_first_batch_has_a_page_too(report):
    _, page, _ = report("--vary", "sand=1..5", "--vary", "lime=1..2")
    assert "Nothing is measured yet" in page
    assert "<td>lime</td>" in page


def test_differences_are_told_by_their_size():
    old = {"ingredients": {"a": 50, "b": 30, "c": 20, "e": 1}, "settings": {"route": "cast", "age": 7.0}}
    new = {"ingredients": {"a": 55, "b": 30, "d": 15, "e": 1}, "settings": {"route": "rolled", "age": 7.0}}
    assert describe_changes(from_records([new]), from_records([old]), "", 8) == [
        "15 d for 20 c, 5 more a, route from cast to rolled"
    ]
    new, old = (from_records([each | {"ingredients": {}}]) for each in (new, old))
    assert describe_changes(new, old, "", 8) == ["route from cast to rolled"]


def test_the_page_replaces_nothing_and_needs_a_folder():
    flags = "suggest", lab(), "--maximize", "strength", "--report"
    assert "is an input" in refusal(*flags, "lab.csv")
    assert "one file" in refusal(*flags, "out.csv", "-o", "out.csv")
    assert "no folder" in refusal(*flags, "nowhere/page.html")


def test_a_prediction_stands_below_its_long_name_on_a_card():
    predictions = {"Compressive strength at 28 days": {"mean": 60.62, "low": 56.53, "high": 64.71}}
    card = burgerctl(
        "annotate",
        "--no-likelihood",
        "--format=table",
        stdin=[{"ingredients": {"a": 1}, "predictions": predictions}],
    )
    assert re.search(r"│ Compressive strength at 28 days +│\n│ +≈ 60.6 \(56.5 to 64.7\) │\n╰", card.text)
