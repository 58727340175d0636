"""Search spaces as laboratories state them, narrow optima, and what the data shows jointly."""

from pathlib import Path

import numpy as np
import pytest

import burgerctl as api
from tests.corpora import COATING, amounts, coating_strength, coatings, write_sheet
from tests.driver import burgerctl, refusal
from tests.test_docs import blocks

pytestmark = pytest.mark.usefixtures("light_policy")
MIXES, STRENGTH = coatings()
GOAL = "--maximize", "strength"


def suggest(*arguments):
    return burgerctl("suggest", *arguments, "--seed", 1)


@pytest.mark.parametrize("dose", ["setting:dose", "ingredient:dose"])
def test_a_dose_goes_only_with_a_catalyst(dose):
    kinds = np.resize(["none", "tin", "amine"], 28)
    columns = {
        "setting:catalyst": kinds,
        dose: np.where(kinds == "none", 0, (STRENGTH * 7 % 2 + 0.5).round(1)),
    }
    result = suggest(write_sheet(MIXES, **columns, strength=STRENGTH + 2 * (kinds == "none")), *GOAL)
    assert "no dose just where catalyst is none" in result.err
    for record in result.records:
        assert (record["settings"]["catalyst"] == "none") == (
            not (record["settings"] | record["ingredients"]).get("dose")
        )


@pytest.mark.parametrize("flags", [(), ("--vary", "heat=80..150")])
def test_what_dries_in_air_has_no_oven(flags):
    kinds = np.resize(["air", "oven"], 28)
    heat = ["" if kind == "air" else 60 + row % 5 * 20 for row, kind in enumerate(kinds)]
    write_sheet(
        MIXES, **{"setting:drying": kinds, "setting:heat": heat}, strength=STRENGTH + 6 * (kinds == "air")
    )
    settings = [record["settings"] for record in suggest("lab.csv", *GOAL, *flags).records]
    assert {"drying": "air"} in settings
    assert all((each["drying"] == "air") == ("heat" not in each) for each in settings)


def test_one_brief_with_a_step_a_gap_and_a_bound_serves_from_the_first_batch_on():
    Path("brief.yaml").write_text(
        "vary: {resin: 40..60, solvent: 30..60, wax: [0, 3..5], 'setting:coats': 1..4}\n"
        "step: [coats=1]\ntotal: 100\nwhere: [haze<=3]\n"
    )
    flags = "--brief", "brief.yaml", "--maximize", "gloss", "--n", 10
    first = suggest(*flags).records
    waxes = amounts(first, ["wax"])[:, 0]
    assert 0 < np.count_nonzero(waxes) < 10
    data = [
        r | {"properties": {"gloss": r["ingredients"]["resin"] - (w - 2) ** 2, "haze": w / 2 + r["id"] / 50}}
        for r, w in zip(first, waxes.tolist())
    ]
    second = burgerctl("suggest", *flags, "--seed", 1, stdin=data).records
    for record in first + second:
        assert record["settings"]["coats"] in (1, 2, 3, 4)
        assert 3 <= record["ingredients"].get("wax", 3) <= 5
    assert all("likely to meet haze<=3" in record["reason"] for record in second)
    assert "did you mean 'resin'" in refusal("suggest", *flags, "--where", "resins<=50")


@pytest.mark.parametrize(
    "flags", [("--property", "strength", "--where", "58<=strength<=63"), ("--match", "strength=58..63")]
)
def test_a_specification_is_a_goal(flags):
    write_sheet(MIXES, strength=STRENGTH)
    batch = amounts(suggest("lab.csv", *flags, "--report", "page.html").records)
    assert np.sum(np.abs(coating_strength(batch) - 60.5) <= 3) >= 7
    assert "bring strength within its bounds" in Path("page.html").read_text()
    verdict = burgerctl("review", "lab.csv", *flags, "--json").json
    assert 58 < verdict["best"][0]["predictions"]["strength"]["mean"] < 63
    assert verdict["converged"] == (verdict["best"][0]["chance_feasible"] >= 0.8)


@pytest.mark.parametrize("wax", ["wax=5..20", "wax=0..20"])
def test_a_new_ingredient_keeps_the_total(wax):
    a, b = np.random.default_rng(0).uniform([[30], [5]], [[50], [15]], (2, 30)).round(1)
    names = ["water", "ethanol", "oil", "filler"]
    write_sheet(
        np.c_[a, 60 - a, b, 40 - b].round(1), names=names, gloss=(a + b + np.sin(np.arange(30))).round(1)
    )
    batch = amounts(
        suggest("lab.csv", "--maximize", "gloss", "--vary", wax, "--n", 4).records, [*names, "wax"]
    )
    assert batch.sum(1) == pytest.approx(100, abs=0.1)
    assert batch[:, 2:4].sum(1) == pytest.approx(40, abs=0.1)
    assert batch[:, 4].max() > 10


def test_a_new_category_is_on_the_page():
    flags = "--vary", "setting:product=primer,topcoat", "--set", "product=topcoat", "--report", "page.html"
    suggest(write_sheet(MIXES, strength=STRENGTH), *GOAL, *flags, "--n", 2)
    assert "topcoat" in Path("page.html").read_text()


def test_a_note_names_the_step_that_keeps_eggs_whole():
    rng = np.random.default_rng(0)
    x = np.c_[rng.uniform(200, 300, (20, 2)).round(), rng.integers(1, 5, 20)]
    write_sheet(x, names=["flour", "milk", "egg"], rise=(x[:, 0] / 50 - (x[:, 2] - 2.5) ** 2).round(2))
    assert "--step egg=1" in suggest("lab.csv", "--maximize", "rise").err
    whole = suggest("lab.csv", "--maximize", "rise", "--step", "egg=1")
    assert "split" not in whole.err
    assert not (amounts(whole.records, ["egg"]) % 1).any()


def test_a_batch_keeps_to_what_the_data_shows_jointly():
    """Water follows the binder in every row, and the model would rather have much binder and little water."""
    rng = np.random.default_rng(0)
    binder = rng.uniform(200, 600, 60)
    x = np.c_[
        binder, 0.45 * binder + rng.normal(0, 8, 60), rng.uniform(600, 900, 60), rng.uniform(1, 5, 60)
    ].round(1)
    names = ["binder", "water", "sand", "admixture"]
    write_sheet(x, names=names, strength=(x[:, 0] / 10 - x[:, 1] / 5).round(2))
    records = suggest("lab.csv", *GOAL).records
    ratios = np.divide(*amounts(records, ["water", "binder"]).T)
    assert np.sum(ratios > 0.3) >= 6
    assert all("a long shot" in record["reason"] for record, ratio in zip(records, ratios) if ratio < 0.25)


@pytest.mark.slow
def test_a_peak_of_a_hundredth_of_the_range_is_reached():
    peak = np.array([36.3, 21.7])
    x = np.r_[np.random.default_rng(1).uniform(0, 50, (20, 2)), [[35, 23], [38, 20.5]]].round(2)
    for seed in range(5):
        distances = np.hypot(*(x - peak).T)
        write_sheet(
            np.c_[x, 100 - x.sum(1)].round(2),
            names=COATING[:3],
            gloss=(100 - distances - 10 * distances**0.5).round(2),
        )
        x = np.r_[x, amounts(list(api.suggest("lab.csv", maximize="gloss", n=4, seed=seed)))[:, :2]]
    assert np.hypot(*(x - peak).T).min() <= 0.6


def test_the_manual_s_table_of_contents_lets_a_clause_see_through_a_brine():
    Path("contents.csv").write_text(blocks("search-space.md", "csv"))
    ranges = "flour=50..65", "water=10..40", "salt=0..2", "brine=0..20"
    flags = [part for text in ranges for part in ("--vary", text)]
    flags += [
        "--where",
        "sodium chloride<=2",
        "--where",
        "total water/flour>=0.6",
        "--properties",
        "contents.csv",
    ]
    salt, brine, water, flour = amounts(
        suggest(*flags, "--total", 100).records, ["salt", "brine", "water", "flour"]
    ).T
    assert (salt + 0.2 * brine).max() == pytest.approx(2, abs=0.01)
    assert ((water + 0.8 * brine) / flour).min() >= 0.6
