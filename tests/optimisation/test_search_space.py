"""Declared ranges, first batches, settings alone, shared settings, weights and patterns."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import burgerctl as api
from tests import corpora
from tests.corpora import COATING, SHAMPOO, SOLUTION, amounts, coatings, write_sheet
from tests.driver import burgerctl, real, refusal

MIXES, STRENGTH = coatings()
GOAL = "--maximize", "strength"
OVENS = np.resize([60, 80, 100, 120], 28)


def suggest(*arguments, **options):
    return burgerctl("suggest", *arguments, "--seed", 1, **options)


def vary(*texts):
    return [part for text in texts for part in ("--vary", text)]


def settings(result, name):
    return np.array([record["settings"][name] for record in result.records])


@pytest.fixture
def lab():
    return write_sheet(MIXES, strength=STRENGTH)


@pytest.fixture
def oven_lab():
    """The best temperature is 100, and spraying adds 3."""
    route = np.resize(["cast", "cast", "sprayed"], 28)
    strength = STRENGTH - 0.01 * (OVENS - 100) ** 2 + 3 * (route == "sprayed")
    return write_sheet(MIXES, oven=OVENS, route=route, strength=strength.round(1))


def test_a_new_ingredient_is_tried_at_several_levels_within_the_total(lab):
    assert "--vary" in refusal("suggest", lab, *GOAL, "--with", "silica")
    assert "--vary" in refusal("suggest", lab, *GOAL, "--where", "silica>=1")
    result = suggest(lab, *GOAL, *vary("silica=0.2..1", "wax=0,1,2"))
    batch = amounts(result.records, [*COATING, "silica", "wax"])
    assert np.allclose(batch.sum(1), 100)
    assert np.histogram(batch[:, 4], 4, (0.2, 1))[0].tolist() == [2] * 4
    assert set(batch[:, 5]) == {0, 1, 2}
    assert all("tries new values of silica" in record["reason"] for record in result.records)
    assert "did you mean 'hardener'" in suggest(lab, *GOAL, *vary("hardner=1..2"), "--n", 1).err


@pytest.mark.usefixtures("light_policy")
def test_ranges_narrow_and_widen_and_categories_come_in(oven_lab):
    flags = vary("hardener=8..12", "filler=30..35", "oven=130..160", "route=sprayed,dipped")
    result = suggest(oven_lab, *GOAL, *flags)
    for values, low, high in zip(
        [*amounts(result.records).T[1:3], settings(result, "oven")], (8, 30, 130), (12, 35, 160)
    ):
        assert low <= values.min() < values.max() <= high
    assert set(settings(result, "route")) == {"sprayed", "dipped"}
    assert "--vary widens" in refusal("suggest", oven_lab, *GOAL, "--setting", "oven", "--where", "oven>=130")


@pytest.mark.usefixtures("light_policy")
def test_a_brief_and_the_function_declare_the_same(lab):
    Path("brief.yaml").write_text("vary:\n  silica: 1..5\n  setting:route: [cast, '1,4-dip']\n")
    brief = api.Brief(vary={"silica": (1, 5), "setting:route": ["cast", "1,4-dip"]})
    batch = list(api.suggest(lab, maximize=["strength"], brief=brief, seed=1))
    assert suggest(lab, *GOAL, "--brief", "brief.yaml").records == batch
    assert {record["settings"]["route"] for record in batch} == {"cast", "1,4-dip"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (vary("resin=50..40"), "reversed"),
        (vary("resin=40.."), "both ends"),
        (vary("resin=40-50"), "two dots"),
        (vary("resin=-5..40"), "0 or more"),
        (vary("resin=1..2", "Resin=1..3"), "two ranges"),
        (vary("strength=1..2"), "is a result"),
        (vary("resin=70..80", "filler=40..50"), "the data's total of 100"),
        ([*vary("resin=70..80"), "--total", 50], "--vary resin=70..80 and --total 50"),
        (vary(*(f"i{i}=0..1" for i in range(101))), "the limit"),
        (["--same", "resin"], "takes a setting"),
        (["--weight", "gloss=2"], "unknown goal"),
        (["--weight", "strength=0"], "positive"),
        (["--where", "strength=60"], "--match"),
    ],
)
def test_a_wrong_declaration_is_refused_with_its_cause(lab, flags, message):
    assert message in refusal("suggest", lab, *GOAL, *flags)


@pytest.mark.usefixtures("light_policy")
def test_amounts_keep_their_margins_unless_a_clause_needs_more(lab):
    reach = 3 / 28 * np.ptp(MIXES, axis=0)
    least, most = MIXES.min(0) - reach, MIXES.max(0) + reach
    free = suggest(lab, *GOAL)
    assert ((least <= amounts(free.records)) & (amounts(free.records) <= most)).all()
    assert "beyond" not in free.err
    forced = suggest(lab, *GOAL, "--where", "hardener>=30")
    batch = amounts(forced.records)
    assert ((least <= batch) & (batch <= most)).all(0).tolist() == [True, False, True, True]
    assert "beyond the data's range of hardener (" in forced.err


def test_the_first_batch_on_a_simplex_is_scheffe_s_lattice():
    result = suggest(*vary("a=0..100", "b=0..100", "c=0..100"), "--total", 100, "--n", 6, *GOAL)
    lattice = {*itertools.permutations((100, 0, 0)), *itertools.permutations((50, 50, 0))}
    assert set(map(tuple, amounts(result.records, "abc").tolist())) == lattice
    assert "quadratic model, which has 6 terms" in result.err


def test_a_first_batch_reaches_the_ends_of_its_ranges():
    batch = suggest(*vary("resin=40..60", "wax=3..5"), "--n", 4)
    assert set(amounts(batch.records, ["resin", "wax"]).ravel()) == {40, 60, 3, 5}


def test_a_first_batch_of_settings_is_an_orthogonal_array():
    flags = vary(*(f"setting:{name}=-1..1" for name in "abcdef"), "setting:g=red,blue")
    result = suggest(*flags, *GOAL)
    design = np.c_[*(settings(result, name) for name in "abcdef"), 2 * (settings(result, "g") == "red") - 1]
    assert np.array_equal(design.T @ design, 8 * np.eye(7))
    assert "too few to estimate the main effects; that takes 8" in suggest(*flags, "--n", 7).err


@pytest.mark.slow
def test_a_first_batch_obeys_clauses_and_shares_a_setting():
    flags = vary("a=10..60", "b=10..60", "c=0..30", "d=0..30", "setting:oven=60..120")
    clauses = (
        "--where",
        "a/b<=1.7",
        "--where",
        "count(c,d)<=1",
        "--same",
        "oven",
        "--total",
        100,
        "--step",
        0.5,
    )
    result = suggest(*flags, *clauses, "--n", 10)
    a, b, c, d = amounts(result.records, "abcd").T
    assert len(a) == 10
    assert set(a + b + c + d) == {100}
    assert set(c * d) == {0}
    assert set(a % 0.5) == {0}
    assert 1.65 < (a / b).max() <= 1.7
    assert c.max() == 30
    assert d.max() == 30
    assert set(settings(result, "oven")) == {90}


def test_a_first_batch_adds_to_what_is_pending():
    flags = *vary("a=0..100", "b=0..100", "c=0..100"), "--total", 100, "--n", 3, *GOAL
    suggest(*flags, "-o", "monday.csv")
    assert sorted(amounts(suggest(*flags, "--pending", "monday.csv").records, "abc").max(1)) == [50] * 3


def test_settings_alone_are_a_campaign_and_smiles_keep_their_case():
    media = {"c1ccccc1": 25, "C1CCCCC1": 0, "CCO": 10}
    grid = itertools.product({"L1": 10, "L2": 40, "L3": 25}.items(), media.items(), (40, 60, 80))
    rows = [
        f"{k},{m},{heat},{x + y + heat / 4}" for (k, x), (m, y), heat in grid if (k, m) != ("L2", "c1ccccc1")
    ]
    Path("lab.csv").write_text("\n".join(["ligand,medium,heat (°C),yield", *rows]))
    flags = "lab.csv", "--setting", "heat"
    (best,) = suggest(*flags, "--maximize", "yield", "--n", 1).records
    assert best["ingredients"] == {}
    assert best["settings"] == {"ligand": "L2", "medium": "c1ccccc1", "heat": 80}
    assert (
        burgerctl("train-property", *flags, "--property", "yield", "-o", "m", "--json").json["yield"]["r2"]
        > 0.9
    )
    for suffix in ("csv", "safetensors"):
        burgerctl("predict", "--model", "m", "-o", f"best.{suffix}", stdin=[best])
        (again,) = burgerctl("convert", f"best.{suffix}").records
        assert again["settings"] == best["settings"]
        assert again["predictions"]["yield"]["mean"] == pytest.approx(85, abs=8)
    assert "settings alone" in refusal("train-mask", "-o", "m", stdin=[best] * 30)


@pytest.mark.slow
@pytest.mark.usefixtures("light_policy")
@pytest.mark.parametrize("name", ["crossed_barrel", "buchwald_a"])
def test_the_real_tables_of_settings_can_be_replayed(name):
    records = burgerctl(
        "convert", real(f"campaigns/{name}.csv"), "--no-header", "--setting=1..4", "--property=5=y"
    ).records
    result = api.backtest(records, maximize=["y"], rounds=3, repeats=2, seed=0)
    assert result["hits"]["suggest"] > 2 * result["hits"]["random"]
    assert len(api.suggest(records[::10], maximize=["y"], seed=0)) == 8


def test_a_batch_shares_the_best_value_of_a_setting(oven_lab):
    result = suggest(oven_lab, *GOAL, "--same", "oven", "--same", "route")
    assert [record["settings"] for record in result.records] == [{"oven": 100, "route": "sprayed"}] * 8


@pytest.mark.usefixtures("light_policy")
def test_listed_candidates_share_a_value_without_being_changed(oven_lab):
    write_sheet(others := coatings(40, seed=1)[0], "stock.csv", oven=(ovens := np.resize([60, 100], 40)))
    result = suggest(oven_lab, *GOAL, "--same", "oven", "--candidates", "stock.csv")
    assert set(settings(result, "oven")) == {100}
    assert all(mix in others[ovens == 100].tolist() for mix in amounts(result.records).tolist())


def test_weights_move_the_batch_along_the_trade_off():
    write_sheet(MIXES, strength=STRENGTH, gloss=np.round(95 - 2.2 * MIXES[:, 1] - 0.8 * MIXES[:, 2], 1))
    goals = "lab.csv", *GOAL, "--maximize", "gloss"
    hardeners = [
        np.median(amounts(suggest(*goals, "--weight", f"strength={w}").records)[:, 1]) for w in (0.2, 1, 5)
    ]
    assert np.diff(hardeners).min() >= 2
    flags = "--weight", "gloss=2", "--initial", 6, "--rounds", 1, "--repeats", 1, "--json"
    assert burgerctl("backtest", *goals, *flags).json["measure"].startswith("best desirability")


@pytest.mark.usefixtures("light_policy")
def test_an_equation_holds_in_every_suggestion(lab):
    batch = amounts(
        suggest(lab, *GOAL, "--where", "resin+filler=60", "--where", "solvent/hardener=1.5").records
    )
    assert np.allclose(batch[:, [1, 3]], [16, 24], atol=0.02)
    assert np.allclose(batch[:, 0] + batch[:, 2], 60, atol=0.03)


@pytest.mark.slow
@pytest.mark.usefixtures("light_policy")
def test_suggestions_keep_the_roles_until_they_are_overruled():
    table = corpora.shampoos()
    write_sheet(table, names=SHAMPOO, foam=np.round(table @ [1, 1.4, 0.8, 1.3, 1.2, 2, 3, 1, 2, 2.5], 1))

    def counts(*flags, goal="--maximize"):
        result = suggest("lab.csv", goal, "foam", *flags)
        present = amounts(result.records, SHAMPOO) > 0
        return {(row[:5].sum(), row[5:8].sum(), row[8:].sum()) for row in present}, result.err

    kept, notes = counts()
    assert kept == {(2, 1, 1)}
    assert "count(gum A, gum B, gum C)=1" in notes
    both, notes = counts("--with", "salt A", "--with", "salt B")
    assert both == {(2, 1, 2)}
    assert "overrules the data's pattern count(salt A, salt B)=1" in notes
    assert (2, 2, 1) in counts("--where", "count(gum A, gum B, gum C)<=2")[0]
    # Leaving an ingredient out lowers the foam, so only here would it pay to break the roles.
    assert counts(goal="--minimize")[0] == kept != counts("--no-patterns", goal="--minimize")[0]


def assert_are_solutions(records, total=200):
    table = amounts(records, SOLUTION)
    assert ((table[:, :4] > 0).sum(1) == 1).all()
    assert ((table[:, 4:] > 0).sum(1) == 2).all()
    assert np.allclose([table[:, :4].sum(1), table[:, 4:].sum(1)], total / 2, atol=0.03)


@pytest.mark.usefixtures("light_policy")
def test_suggestions_keep_the_sums_and_a_new_ingredient_comes_on_top():
    table = corpora.solutions()
    write_sheet(table, names=SOLUTION, solubility=table @ [0, 1, 0.5, 1.5, 1, 2, 3, 5, 4] / 100)
    assert_are_solutions(suggest("lab.csv", "--maximize", "solubility").records)
    assert_are_solutions(suggest("lab.csv", "--maximize", "solubility", *vary("acid=1..5")).records)


@pytest.mark.slow
@pytest.mark.usefixtures("quick_briefs")
def test_samples_keep_the_patterns(tmp_path):
    Path("quick.yaml").write_text(corpora.QUICK)
    model = api.train(
        write_sheet(corpora.solutions(150), names=SOLUTION), tmp_path / "m", config="quick.yaml", seed=0
    )
    assert_are_solutions(api.sample(500, model=model, seed=0))
    assert_are_solutions(api.sample(50, model=model, brief=api.Brief(total=50), seed=0), 50)
    two_dyes = api.sample(5, model=model, brief=api.Brief(require=["dye A", "dye B"]), seed=0)
    assert np.allclose(amounts(two_dyes, SOLUTION)[:, :2].sum(1), 100, atol=0.05)


def test_a_batch_can_be_weighed_apart_and_a_repeat_says_so():
    corners = np.vstack([0.04 + 0.76 * np.eye(6), np.full(6, 1 / 6).round(4)]).repeat(2, 0)
    results = corners @ [2, 5, 3, 2.5, 3.5, 3] + np.random.default_rng(0).normal(0, 0.3, 14)
    write_sheet(corners, names="abcdef", softness=results.round(2))
    floors = [part for name in "abcdef" for part in ("--where", f"{name}>=0.04")]
    batch = amounts(suggest("lab.csv", "--maximize", "softness", *floors).records, "abcdef")
    assert (np.abs(batch[:, None] - np.vstack([batch, corners])).max(2) + np.eye(8, 22)).min() >= 0.03
    write_sheet([corners[2] + [0.003, -0.003, 0, 0, 0, 0]], "stock.csv", names="abcdef")
    (near,) = suggest("lab.csv", "--maximize", "softness", "--candidates", "stock.csv", "--n", 1).records
    assert "nearly a repeat of lab.csv, row" in near["reason"]
