"""Made-up laboratories whose results fail, pass, saturate, span decades or hold an outlier."""

from pathlib import Path

import numpy as np
import pytest

import burgerctl as api
from burgerctl.formats.lab_data import read_lab_data
from burgerctl.formats.records.jsonl import from_records
from burgerctl.prediction.measurements import Measurements
from burgerctl.prediction.screening import screened
from tests.corpora import COATING, amounts, coating_strength, coatings, write_sheet
from tests.driver import burgerctl, real, refusal

MIXES, STRENGTH = coatings()
GELS = MIXES[:, 1] >= 16
GOAL = "--maximize", "strength"


def suggest(*arguments):
    return burgerctl("suggest", *arguments, "--seed", 1)


def means(result, name):
    return np.array([record["predictions"][name]["mean"] for record in result.records])


def with_text(marked, text):
    return [text if is_marked else value for is_marked, value in zip(marked, STRENGTH)]


def assert_keeps_beside_the_failures(result):
    batch = amounts(result.records)
    assert np.abs(batch[:, None] - MIXES).max(2).min() >= 0.5
    assert np.sum(batch[:, 1] >= 17) <= 2
    assert np.median(batch[:, 1]) >= 13


def as_table(mixes, **results):
    return read_lab_data([as_records(mixes, **results)])


def as_records(mixes, **results):
    return from_records(
        {"ingredients": dict(zip(COATING, mix)), "properties": dict(zip(results, values))}
        for mix, *values in zip(mixes.tolist(), *(np.asarray(column).tolist() for column in results.values()))
    )


def test_failures_are_avoided_and_a_batch_s_sheet_brings_more():
    write_sheet(MIXES, strength=with_text(GELS, "gelled"))
    assert "--failed" in refusal("suggest", "lab.csv", *GOAL)
    suggest("lab.csv", *GOAL, "--failed", "gelled", "-o", "monday.csv")
    monday = burgerctl("convert", "monday.csv")
    assert_keeps_beside_the_failures(monday)
    for record, chance in zip(monday.records, means(monday, "success")):
        assert f"{chance:.0%} likely to succeed" in record["reason"]

    header, *rows = (line.split(",", 5) for line in Path("monday.csv").read_text().splitlines())
    assert header[5].startswith("property:strength,")
    filled = [header, *([*row[:5], "failed" + row[5]] for row in rows)]
    Path("monday.csv").write_text("\n".join(map(",".join, filled)))
    friday = suggest("lab.csv", "monday.csv", *GOAL, "--failed", "gelled")
    assert "success: learned from 36 rows" in friday.err
    assert np.abs(amounts(friday.records)[:, None] - amounts(monday.records)).max(2).min() >= 0.5


def test_a_few_fails_among_another_file_s_numbers_are_no_zeros():
    write_sheet(MIXES[2:], strength=STRENGTH[2:])
    write_sheet(MIXES[:2], "monday.csv", strength=["fail", "fail"])
    assert "--failed" in refusal("suggest", "lab.csv", "monday.csv", *GOAL)


def test_with_too_few_successes_to_learn_from_the_batch_stays_near_them():
    worked = np.argsort(MIXES[:, 1], kind="stable")[:2]
    write_sheet(MIXES, strength=with_text(~np.isin(np.arange(28), worked), "failed"))
    assert np.median(amounts(suggest("lab.csv", *GOAL).records)[:, 1]) < 10
    write_sheet(MIXES, strength=["failed"] * 28)
    assert np.abs(amounts(suggest("lab.csv", *GOAL).records)[:, None] - MIXES).max(2).min() >= 0.5


def test_a_row_without_a_result_is_offered_by_its_number():
    result = suggest(write_sheet(MIXES, strength=with_text(GELS, "")), *GOAL, "--quiet")
    same = np.abs(amounts(result.records)[:, None] - MIXES).max(2) == 0
    assert same.any()
    assert "`failed`" in result.err
    assert "--pending" in result.err
    for number, row in np.argwhere(same):
        assert f"(lab.csv, row {row + 2})" in result.records[number]["reason"]


@pytest.mark.parametrize(("good", "bad", "clause"), [("TRUE", "FALSE", "flaw>=1"), (0, 1, "flaw<=0")])
def test_a_bound_on_a_pass_counts_by_its_chance(good, bad, clause):
    result = suggest(
        write_sheet(MIXES, strength=STRENGTH, flaw=np.where(GELS, bad, good)), *GOAL, "--where", clause
    )
    assert_keeps_beside_the_failures(result)
    for record, mean in zip(result.records, means(result, "flaw")):
        assert f"{mean if good else 1 - mean:.0%} likely to meet {clause}" in record["reason"]


def test_a_bound_that_all_have_passed_does_not_stop_the_search():
    result = suggest(
        write_sheet(MIXES, strength=STRENGTH, stable=["yes"] * 28), *GOAL, "--where", "stable>=1"
    )
    assert np.median(coating_strength(amounts(result.records))) > np.quantile(STRENGTH, 0.9)
    assert np.allclose(means(result, "stable"), 29 / 30, atol=1e-4)


def test_a_pass_may_be_the_goal():
    result = suggest(
        write_sheet(MIXES, stable=np.where(MIXES[:, 1] < 10, "pass", "fail")), "--maximize", "stable"
    )
    hardener = amounts(result.records)[:, 1]
    assert np.sum(hardener < 10) >= 5  # The others explore the edge of the passes.
    assert hardener.max() <= 10


def test_grades_serve_as_goals_and_as_bounds():
    finish = np.array(["good", "fair", "poor"])[np.digitize(MIXES[:, 1], [10, 15])]
    flags = write_sheet(MIXES, strength=STRENGTH, finish=finish), "--grades", "finish=poor,fair,good"
    assert "--grades" in refusal("suggest", "lab.csv", "--maximize", "finish")
    best = suggest(*flags, "--maximize", "finish", "--property", "strength")
    assert np.median(amounts(best.records)[:, 1]) < 10
    assert means(best, "finish").max() <= 3
    assert 12 <= np.median(amounts(suggest(*flags, *GOAL, "--where", "finish>=fair").records)[:, 1]) <= 15


def test_a_goal_or_a_bound_without_usable_results_is_an_error():
    write_sheet(MIXES, strength=STRENGTH, **{"haze (NTU)": [""] * 28})
    assert "no usable result" in refusal("suggest", "lab.csv", *GOAL, "--where", "haze<=3")
    assert "no usable result" in refusal("suggest", write_sheet(MIXES, strength=["n/a"] * 28), *GOAL)
    write_sheet(MIXES[:, :3], names=COATING[:3], adhesion=STRENGTH)
    assert "did you mean 'adhesion'" in refusal("suggest", "lab.csv", "--maximize", "adhesoin")


@pytest.mark.slow
def test_results_past_a_limit_are_predicted_past_it():
    is_over, is_under = STRENGTH > 68, STRENGTH < 52
    cells = np.where(is_over, ">68", np.where(is_under, "<52", STRENGTH.astype(str)))
    burgerctl("train-property", write_sheet(MIXES, strength=cells), "-o", "model", "--seed", 0)
    errors = np.abs(means(burgerctl("predict", "lab.csv", "--model", "model"), "strength") - STRENGTH)
    assert errors[is_over].mean() < 0.6 * np.mean(STRENGTH[is_over] - 68)
    assert errors[is_under].mean() < 3


def viscosity(mixes):
    return 10 ** (0.2 * mixes[:, 2] + 0.05 * (mixes[:, 0] - 35) - 0.5)


def test_decades_are_learned_and_bounded_on_a_log_scale():
    measured = np.round(viscosity(MIXES) * 10 ** (0.03 * (STRENGTH - coating_strength(MIXES))), 1)
    write_sheet(MIXES, strength=STRENGTH, viscosity=measured)
    result = suggest("lab.csv", *GOAL, "--where", "viscosity<=60")
    assert "viscosity is learned on a log scale" in result.err
    assert "strength is learned on" not in result.err
    assert np.sum(viscosity(amounts(result.records)) <= 66) >= 7
    assert min(record["predictions"]["viscosity"]["low"] for record in result.records) > 0
    matched = viscosity(amounts(suggest("lab.csv", "--match", "viscosity=300").records))
    assert np.median(np.abs(np.log(matched / 300))) < 0.3


def test_the_log_scale_can_be_forced_on_positive_results():
    write_sheet(MIXES, strength=STRENGTH, gain=STRENGTH - 60)
    assert "strength is learned on a log scale" in suggest("lab.csv", *GOAL, "--log", "strength").err
    assert "lab.csv, row" in refusal("suggest", "lab.csv", "--maximize", "gain", "--log", "gain")
    assert "did you mean" in refusal("suggest", "lab.csv", *GOAL, "--log", "strenght")


def test_a_share_stays_within_zero_and_one():
    result = suggest(write_sheet(MIXES, cured=np.round(STRENGTH / STRENGTH.max(), 3)), "--maximize", "cured")
    assert max(record["predictions"]["cured"]["high"] for record in result.records) == 1


def test_a_typo_is_named_and_does_not_lead_the_batch():
    row = int(STRENGTH.argmin())
    typed = round(10 * STRENGTH[row])
    result = suggest(write_sheet(MIXES, strength=with_text(np.arange(28) == row, typed)), *GOAL)
    assert f"lab.csv, row {row + 2}: strength is {typed}," in result.err
    assert f"a typo for {STRENGTH[row]:g}" in result.err
    assert np.median(coating_strength(amounts(result.records))) > np.quantile(STRENGTH, 0.9)


@pytest.mark.parametrize("seed", range(4))
def test_typos_are_left_out_and_discoveries_are_kept(seed):
    mixes, strength = coatings(seed=seed)
    assert not screened(as_table(mixes, y=strength), "y").suspects

    def left_out(*typed):
        values = np.r_[typed, strength[len(typed) :]]
        measurements = screened(as_table(mixes, y=values), "y")
        assert [suspect.value for suspect in measurements.suspects] == list(typed)
        return len(values) - len(measurements)

    for typed in (10 * strength[0], strength[0] / 10, 1000 * strength[0], -strength[0], -999, 9999):
        assert left_out(typed) == 1
    assert left_out(10 * strength[0], strength[1] / 10) == 2
    assert left_out(1.5 * strength.max()) == left_out(3 * strength.max()) == 0


def test_a_hit_among_duds_is_kept_and_a_repeat_confirms_any_value():
    for rng in map(np.random.default_rng, range(5)):
        yields = np.r_[25, rng.exponential(1, 27).round(1)]
        assert 0 in screened(as_table(MIXES, y=yields), "y").rows
    twice = as_records(np.r_[MIXES[:1], MIXES], y=np.r_[10 * STRENGTH[0] + 1, 10 * STRENGTH[0], STRENGTH[1:]])
    assert not screened(read_lab_data([twice]), "y").suspects


@pytest.mark.parametrize(
    ("name", "flags", "goal", "sign"),
    [
        ("materials/Concrete_Data.xls", ["--setting=Age", "--property=Concrete=y"], "y", 1),
        (
            "materials/MPEA_dataset.csv",
            ["--formula=FORMULA", "--total=100", "--property=PROPERTY: HV=y"],
            "y",
            1,
        ),
        ("campaigns/hydrogels.xlsx", ["--ingredients=2..7", "--property=8=y"], "y", 1),
        ("campaigns/thin_film.csv", ["--no-header", "--property=4=y"], "y", -1),
    ],
)
def test_the_best_rows_of_real_tables_survive(name, flags, goal, sign):
    recipes = from_records(burgerctl("convert", real(name), *flags).records)
    utilities = sign * recipes.property_values(goal)
    best = np.flatnonzero(utilities >= np.nanquantile(utilities, 0.95))
    assert np.isin(best, screened(read_lab_data([recipes]), goal).rows).all()


def test_replicates_give_the_mean_and_the_noise():
    each = STRENGTH[:, None] + [-2, 0, 2]
    columns = {f"strength_{number}": column for number, column in enumerate(each.T, 1)}
    result = suggest(write_sheet(MIXES[:, :3], names=COATING[:3], **columns), *GOAL)
    assert "strength: learned from 28 rows" in result.err
    assert set(result.recipes[0]) == set(COATING[:3])
    for described in (columns, {"y_sd": [2] * 28, "y": STRENGTH}, {"y": STRENGTH, "sem": [2 / 3**0.5] * 28}):
        name = "strength" if described is columns else "y"
        variances = Measurements.of(as_table(MIXES, **{name: STRENGTH} | described), name).variances
        assert np.allclose(variances, 4 / 3)


def test_a_row_with_a_wide_error_counts_for_less(tmp_path):
    values, errors = STRENGTH + 6 * (np.arange(28) == 0), np.where(np.arange(28) == 0, 15, 1.5)

    def bias(**more):
        api.train_property(as_records(MIXES, y=values, **more), tmp_path, seed=0)
        (record,) = api.predict(as_records(MIXES[:1]), model=tmp_path)
        assert list(record["predictions"]) == ["y"]
        return record["predictions"]["y"]["mean"] - STRENGTH[0]

    assert abs(bias(y_sd=errors)) < 0.5 * bias()


@pytest.mark.parametrize("words", ["the mean of 'A', 'B'", "nearly a copy of 'psi'"])
def test_inputs_that_give_the_goal_away_are_named(words):
    shift = np.random.default_rng(0).normal(0, 4, 28).round(1)
    leaks = {"psi": 145 * STRENGTH} if "copy" in words else {"A": STRENGTH + shift, "B": STRENGTH - shift}
    write_sheet(MIXES[:, :3], names=COATING[:3], **leaks, strength=STRENGTH)
    if "copy" in words:
        assert "--property psi" in refusal("suggest", "lab.csv", *GOAL, status=2)
    else:
        assert not set(leaks) & set(suggest("lab.csv", *GOAL).recipes[0])
    assert words in suggest("lab.csv", *GOAL, "--ingredients", f"1..{3 + len(leaks)}", "--quiet").err.replace(
        " and ", ", "
    )


@pytest.mark.usefixtures("light_policy")
@pytest.mark.parametrize("titles", [("Tc", "Tc (K)"), ("Tc", "Tc"), ("Tc", "property:Tc")])
def test_a_goal_is_the_measured_property_and_a_prefix_settles_a_clause(titles):
    rows = (f"{90 - x - x % 4},{x},{10 + x % 4},{x / 4}" for x in range(10, 70, 3))
    Path("lab.csv").write_text("\n".join([",".join(["Al", "Nb", *titles]), *rows]))
    suggest("lab.csv", "--maximize", "Tc", "--n", 4, "-o", "monday.csv")
    assert np.median(amounts(burgerctl("convert", "monday.csv").records, ["Nb"])) > 60
    flags = "lab.csv", "--pending", "monday.csv", "--maximize", "property:Tc", "--n", 2, "--where"
    assert "write property:tc" in suggest(*flags, "Tc<=11").err.lower()
    settled = suggest(*flags, "ingredient:Tc<=11", "--where", "property:Tc>=12")
    assert "settle" not in settled.err
    assert amounts(settled.records, ["Tc"]).max() <= 11
    assert all("likely to meet property:Tc>=12" in record["reason"] for record in settled.records)


@pytest.mark.slow
def test_a_stored_predictor_gives_the_chance_of_success_and_its_page_shows_the_failures():
    cells = with_text(GELS, "failed")
    cells[int(STRENGTH.argmin())] = round(10 * STRENGTH.min())
    flags = "-o", "model", "--seed", 0, "--report", "page.html", "--json"
    accuracies = burgerctl("train-property", write_sheet(MIXES, strength=cells), *flags).json
    assert accuracies["success"]["brier"] < 0.1
    assert accuracies["strength"]["r2"] > 0.8
    chances = means(burgerctl("predict", "lab.csv", "--model", "model"), "success")
    assert chances[GELS].max() < 0.5 < chances[~GELS].min()
    page = Path("page.html").read_text()
    assert f"{GELS.sum()} of 28 experiments failed" in page
    assert "It may be a typo" in page


@pytest.mark.usefixtures("light_policy")
@pytest.mark.parametrize("by_bound", [False, True])
def test_a_backtest_counts_failures(by_bound):
    mixes, strength = coatings(90)
    gels = mixes[:, 1] >= 14
    cells = np.where(gels, "" if by_bound else "failed", strength.astype(str))
    write_sheet(mixes, strength=cells, **{"stable": ~gels} if by_bound else {})
    brief = api.Brief(where=["stable>=1"] * by_bound)
    result = api.backtest("lab.csv", maximize=["strength"], brief=brief, n=4, rounds=3, repeats=2, seed=0)
    assert result["rows"] == 90
    assert result["best_in_table"] == strength[~gels].max()
    assert result["failures"]["suggest"] < 0.6 * result["failures"]["random"]


def test_the_functions_take_the_words(tmp_path):
    finish = np.where(GELS, "gelled", np.where(STRENGTH > 58, "good", "poor"))
    write_sheet(MIXES, finish=["?", *finish[1:]])
    words = {"failed": ["gelled"], "missing": ["?"], "grades": {"finish": ["poor", "good"]}}
    assert api.train_property("lab.csv", tmp_path, seed=0, **words)["success"]["n"] == 27
    assert (
        sum("failed" in record for record in api.predict("lab.csv", model=tmp_path, **words))
        == GELS[1:].sum()
    )
    assert all("succeed" in r["reason"] for r in api.suggest("lab.csv", maximize=["finish"], seed=0, **words))
