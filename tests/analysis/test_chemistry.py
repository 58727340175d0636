"""What `stats` says of charges and sites, and how often samples are neutral."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

from burgerctl.data.summary import Sketch
from burgerctl.formats.records.jsonl import from_records
from tests import corpora
from tests.driver import burgerctl, lines, rough_calibration

SHARES = ["neutral_share", "real_neutral_share", "whole_sites_share", "real_whole_sites_share"]


def records(formulas):
    return [{"ingredients": formula} for formula in formulas]


def perovskites():
    sites = product(
        [("Ca", "Sr"), ("Sr", "Ba"), ("Ba", "Ca")], ["Ti", "Zr", "Hf"], [0.05, 0.1, 0.2, 0.3, 0.4]
    )
    return [{host: 1 - x, dopant: x, b: 1, "O": 3} for (host, dopant), b, x in sites]


def shares(*arguments, stdin=b""):
    metrics = burgerctl("stats", "--json", *arguments, stdin=stdin).json["comparison"]
    return [metrics[key] for key in SHARES]


def train(table, steps=10):
    Path("data.jsonl").write_bytes(lines(table))
    with rough_calibration():
        burgerctl("train", "data.jsonl", "--steps", steps, "--seed", 1, "--threads", 1, "-o", "model")


@pytest.mark.slow
def test_broken_sites_and_charges_are_no_match_by_the_model_as_by_the_table():
    train(records(perovskites()))
    rng = np.random.default_rng(0)
    blurred = records(
        {name: round(count * rng.lognormal(0, 0.04), 3) for name, count in formula.items()}
        for formula in perovskites() * 10
    )
    neutral, real_neutral, whole, real_whole = by_model = shares("--model", "model", stdin=blurred)
    assert neutral < 0.6
    assert whole < 0.2
    assert real_neutral == real_whole == 1
    assert shares("--reference", "data.jsonl", stdin=blurred) == by_model
    for flags in (["--model", "model"], ["--reference", "data.jsonl"]):
        verdict = " ".join(burgerctl("stats", *flags, stdin=blurred).text.split())
        assert "charge neutrality and whole sites, by more than chance" in verdict


def test_every_ionic_row_counts_whatever_its_anion_and_its_place():
    """The nitrides are metallic, and come after the rows that are kept whole."""
    nitrides = [{"Nb": 4, "N": 1}] * 1800
    Path("table.jsonl").write_bytes(
        lines(records(perovskites() * 120 + nitrides + [{"Nb": 3, "Sn": 1}] * 99))
    )
    assert shares("table.jsonl", "--reference", "table.jsonl") == [0.75, 0.75, 1, 1]


def test_the_shares_of_shards_merge():
    parts = [perovskites(), [{"Ca": 1.2, "Ti": 1, "O": 3}] * 15]
    for number, formulas in enumerate(parts):
        burgerctl("stats", "--partial", f"{number}.summary", stdin=records(formulas))
    assert shares("1.summary", "0.summary") == [1, None, 0.75, None]


def test_a_sketch_is_the_same_in_any_order():
    recipes = from_records(records(perovskites() * 2))
    forwards, backwards = (Sketch.of(recipes.take(np.arange(90)[::step]), size=7) for step in (1, -1))
    assert list(forwards.recipes.ingredients()) == list(backwards.recipes.ingredients())
    assert forwards.counts.tolist() == [2] * 7


def neutral_shares(formulas):
    """By the tests' own oxidation states, for the oxides and for the fluorides."""
    return [np.mean([corpora.is_neutral(each) for each in formulas if anion in each]) for anion in "OF"]


def spoilt(formula, rng):
    """A sixth of the oxides and two fifths of the fluorides get an anion too many."""
    anion, chance = ("O", 0.16) if "O" in formula else ("F", 0.4)
    return formula | {anion: formula[anion] + (rng.random() < chance)}


def whole_salts():
    for (a, b), m, n, anion in product(
        product(["Li", "Na", "Mg", "Ca"], ["Al", "Y", "Zr"]), range(1, 5), range(1, 4), "OF"
    ):
        count = corpora.net_charge({a: m, b: n}) / -corpora.STATES[anion]
        if count.is_integer():
            yield {a: m, b: n, anion: count}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["blends", "compounds"])
def test_samples_are_neutral_as_often_as_the_table_for_each_anion(kind):
    rng = np.random.default_rng(0)
    neutral = whole_salts() if kind == "compounds" else (each["ingredients"] for each in corpora.salts())
    table = [spoilt(formula, rng) for formula in neutral]
    train(records(table), steps=60)
    samples = burgerctl("sample", "--model", "model", "--n", 6000, "--seed", 1).recipes
    assert neutral_shares(samples) == pytest.approx(neutral_shares(table), abs=0.05)
