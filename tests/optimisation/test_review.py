"""`review`, blocks, panels and controls, on laboratories whose truth is known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import burgerctl as api
from tests.driver import ROOT, burgerctl, real, refusal

pytestmark = pytest.mark.usefixtures("light_policy")
BATTER = ["starch", "oil", "water"]
GOAL = "--maximize", "liking"


def batters(count, low=2, high=12, seed=0):
    x = np.random.default_rng([seed, count]).uniform([low, 5], [high, 15], (count, 2)).round(1)
    return np.c_[x, (100 - x.sum(1)).round(1)]


def liking(x, noise=0.0):
    errors = noise * np.random.default_rng(len(x)).standard_normal(len(x))
    return (8 - 0.07 * (x[:, 0] - 9) ** 2 - 0.05 * (x[:, 1] - 10) ** 2 + errors).round(2)


def save(x, path="lab.csv", **columns):
    pd.DataFrame(x, columns=BATTER).assign(**columns).to_csv(path, index=False)
    return path


def starches(records):
    return [record["ingredients"]["starch"] for record in records]


def test_a_lucky_reading_does_not_win_the_review_or_the_page():
    x = np.vstack([batters(14, high=7), [[3, 12, 85]] * 4, [[9, 10, 81]] * 4])
    save(x, liking=np.r_[liking(x[:14], 0.3), 8.9, 4.9, 5.2, 4.7, 7.9, 8.2, 7.7, 8.1])
    best, *others = records = burgerctl("review", "lab.csv", *GOAL).records
    assert len(records) == 16
    assert best["ingredients"] == {"starch": 9, "oil": 10, "water": 81}
    assert best["replicates"] == 4
    assert best["properties"]["liking"] == pytest.approx(7.975)
    assert best["predictions"]["liking"]["low"] < 8 < best["predictions"]["liking"]["high"]
    assert sum(record["chance_best"] for record in records) == pytest.approx(1, abs=0.002)
    means = [record["predictions"]["liking"]["mean"] for record in others]
    assert means == sorted(means, reverse=True)
    assert list(api.review("lab.csv", maximize="liking")) == records
    page = api.suggest("lab.csv", maximize="liking", n=2, report="page.html", seed=0) and Path("page.html")
    assert "The best is lab.csv, row 20" in page.read_text()


def test_two_close_recipes_are_to_be_repeated_and_two_clear_ones_are_not():
    x = np.array([[5, 10, 85], [9, 10, 81]]).repeat(3, 0)
    close = api.review(save(x, liking=[6, 8, 7, 7.2, 6.1, 8.3]), maximize="liking").verdict
    assert len(close["repeat"]) == 2
    assert close["times"] > 1
    assert not close["converged"]
    clear = api.review(save(x, liking=[4, 4.2, 3.9, 7.2, 7.1, 7.3]), maximize="liking").verdict
    assert clear["verdict"].startswith("Take row 5 of lab.csv")
    assert clear["repeat"] == []


@pytest.mark.parametrize(("count", "high", "is_done"), [(60, 12, True), (8, 5, False)])
def test_a_campaign_has_converged_once_the_peak_is_made(count, high, is_done):
    x = batters(count, high=high)
    x[0] = (9, 10, 81) if is_done else x[0]
    flags = "--vary", "starch=2..12", "--vary", "water=70..95", "--json"
    verdict = burgerctl("review", save(x, liking=liking(x, 0.1)), *GOAL, *flags).json
    assert verdict["converged"] is is_done
    assert (verdict["expected_gain"] < verdict["noise"]) is is_done


def test_bounds_fronts_and_failures_order_the_recipes():
    x = batters(20)
    cells = ["failed" if row == 0 else value for row, value in enumerate(liking(x, 0.05))]
    save(x, liking=cells, haze=(x[:, 0] + 0.1 * np.sin(np.arange(20))).round(2))
    bounded = burgerctl("review", "lab.csv", *GOAL, "--where", "haze<=6").records
    assert bounded[0]["ingredients"]["starch"] < 6.2
    assert bounded[-1]["failed"] == ["liking"]
    assert bounded[-1]["chance_best"] == 0
    for record in bounded[:-1]:
        assert abs(record["ingredients"]["starch"] - 6) < 0.5 or (record["chance_feasible"] > 0.5) == (
            record["ingredients"]["starch"] < 6
        )
    records = burgerctl("review", "lab.csv", *GOAL, "--minimize", "starch").records[:-1]
    points = np.c_[[r["predictions"]["liking"]["mean"] for r in records], -np.array(starches(records))]
    is_beaten = [((points >= point).all(1) & (points > point).any(1)).any() for point in points]
    assert [record["on_front"] for record in records] == [not each for each in is_beaten]
    assert is_beaten == sorted(is_beaten)


def test_the_weighing_error_moves_a_straight_line_by_its_slope():
    x = np.random.default_rng(0).uniform(10, 30, (30, 3)).round(1)
    save(x, liking=(2 * x[:, 0] + 0.1 * x[:, 1]).round(2))
    moved = burgerctl("review", "lab.csv", *GOAL, "--weighing-error", 0.5, "--json").json["weighing_error"]
    assert moved["liking"] == {"std": pytest.approx(1, rel=0.25), "ingredient": "starch"}
    assert "up to 50%" in refusal("review", "lab.csv", *GOAL, "--weighing-error", "80%")


def test_earlier_predictions_are_held_against_their_results():
    x = batters(6)
    y = liking(x)
    ends = {
        "prediction:liking": y + 0.5,
        "prediction:liking.low": y + np.resize([-1, 0.2], 6),
        "prediction:liking.high": y + 1,
    }
    verdict = burgerctl("review", save(x, liking=y, **ends), *GOAL, "--json").json
    factors = {"bias_factor": None, "error_factor": None}
    assert (
        verdict["earlier_predictions"]["liking"]
        == {"n": 6, "bias": 0.5, "mae": 0.5, "coverage": 0.5} | factors
    )


def test_a_review_goes_to_a_table_and_back():
    burgerctl("review", ROOT / "recipes/patties.csv", "--maximize", "juiciness", "-o", "review.csv")
    assert {"replicates", "chance_best"} <= set(pd.read_csv("review.csv"))
    assert not {"replicates", "chance_best"} & set(burgerctl("convert", "review.csv").recipes[0])


def two_weeks():
    """The second week reads 3 low, as the control in both shows."""
    weeks = [batters(10, 2, 5), batters(10, 6, 11)]
    for x in weeks:
        x[:2] = 3, 10, 87
    return weeks, [liking(weeks[0], 0.15), liking(weeks[1], 0.15) - 3]


@pytest.mark.parametrize("way", ["files", "a counter", "--block", "records"])
def test_a_shift_between_weeks_is_named_and_corrected(way):
    weeks, readings = two_weeks()
    x, y = np.vstack(weeks), np.concatenate(readings)
    if way == "files":
        data = [save(x, f"{number}.csv", liking=y) for number, (x, y) in enumerate(zip(weeks, readings))]
    elif way == "a counter":
        data = [save(x, week=np.repeat([1, 2], 10), liking=y)]
    else:
        data = [save(x, oven=np.repeat(["old", "new"], 10), liking=y), "--block", "oven"]
    if way == "records":
        burgerctl("convert", "lab.csv", "--setting", "oven", "--property", "liking", "-o", "lab.jsonl")
        data[0] = "lab.jsonl"
    result = burgerctl("review", *data, *GOAL)
    assert starches(result.records)[0] > 7
    assert float(result.err.split(" reads ")[1].split()[0]) == pytest.approx(3, abs=0.4)
    assert not any("settings" in record for record in burgerctl("suggest", *data, *GOAL, "--n", 2).records)


def test_progress_between_files_is_no_shift():
    files = [
        save(x, f"{low}.csv", liking=liking(x, 0.15)) for low in (2, 5) for x in [batters(10, low, low + 5)]
    ]
    assert "shifts" not in burgerctl("review", *files, *GOAL).err


def panel(key="name"):
    """The generous tasters happened to get the poor batters."""
    x, rng = batters(12), np.random.default_rng(0)
    order = np.argsort(liking(x))
    pd.DataFrame({key: [f"B{at}" for at in range(12)]} | dict(zip(BATTER, x.T))).to_csv(
        "lab.csv", index=False
    )
    rows = [
        (f"T{taster}", f"b{at}", round(liking(x)[at] + 2 - 0.5 * taster + rng.normal(0, 0.3), 1))
        for taster in range(12)
        for at in [*order[np.arange(3) + min(taster, 9)], *rng.choice(12, 2, replace=False)]
    ]
    pd.DataFrame(rows, columns=["taster", key, "liking"]).to_csv("panel.csv", index=False)
    return x


@pytest.mark.parametrize("key", ["name", "id", "Sample"])
def test_a_generous_taster_does_not_choose_the_recipe(key):
    x = panel(key)
    (best, *_) = api.review("lab.csv", results="panel.csv", blocks="taster", maximize="liking")
    assert liking(np.array([[best["ingredients"][name] for name in BATTER]])) >= liking(x).max() - 0.3


def test_names_that_match_nothing_are_refused_and_a_control_joins_the_batch():
    x = panel()
    flags = "lab.csv", "--results", "panel.csv", "--block", "taster", *GOAL
    *_, control = batch = burgerctl("suggest", *flags, "--control", "b3", "--n", 3).records
    assert len(batch) == 3
    assert control["ingredients"] == dict(zip(BATTER, x[3]))
    assert control["reason"].startswith("control: a repeat of B3")
    assert "no recipe has the name or id 'B30'" in refusal("suggest", *flags, "--control", "B30")
    assert "unknown column 'judge'" in refusal("review", *flags, "--block", "judge")
    Path("panel.csv").write_text(Path("panel.csv").read_text() + "T1,B99,5\n")
    assert "panel.csv, row 62: no recipe has the name or id 'B99'" in refusal("review", *flags)


@pytest.mark.slow
def test_the_papers_tasting_has_its_means_and_paired_tests():
    tasting = real("burgers/tasting.csv")
    flags = "--results", tasting, "--block", "taster", *GOAL, "--against", "Big Mac", "--plot", "panel.png"
    records = {r["name"]: r for r in burgerctl("review", real("burgers/tasted.jsonl"), *flags).records}
    assert next(iter(records)) == "delicious 2"
    assert records["delicious 2"]["predictions"]["liking"]["mean"] == pytest.approx(5.69, abs=0.05)
    scores = (
        pd.read_csv(tasting)
        .pivot(index="taster", columns="name", values="flavor")
        .dropna(subset="delicious 1")
    )
    expected = stats.ttest_rel(scores["delicious 1"], scores["Big Mac"])
    found = records["delicious 1"]["against"]["flavor"]
    assert found["p"] == pytest.approx(expected.pvalue, rel=1e-3)
    assert [found["low"], found["high"]] == pytest.approx(list(expected.confidence_interval()), rel=1e-3)
    assert Path("panel.png").stat().st_size > 10_000


def test_replicates_without_blocks_get_nearly_students_test():
    one, other = [6, 8, 7, 6.5], [7.2, 9.1, 8.3, 8.8]
    save(np.array([[5, 10, 85], [9, 10, 81]]).repeat(4, 0), name=["A"] * 4 + ["B"] * 4, liking=one + other)
    (best, _) = burgerctl("review", "lab.csv", *GOAL, "--against", "A").records
    found, expected = best["against"]["liking"], stats.ttest_ind(other, one)
    assert found["difference"] == pytest.approx(np.mean(other) - np.mean(one), abs=0.01)
    assert found["high"] - found["low"] == pytest.approx(np.ptp(expected.confidence_interval()), rel=0.15)


def test_a_declared_range_bounds_every_interval_and_refuses_a_result_outside_it():
    x = batters(10, high=7)
    flags = save(x, liking=(liking(x, 0.8) + 1).clip(1, 9)), *GOAL, "--vary", "starch=2..14", "--range"
    for command in ("suggest", "review"):
        assert (
            max(r["predictions"]["liking"]["high"] for r in burgerctl(command, *flags, "liking=1..9").records)
            <= 9
        )
    assert "outside its --range of 1 to 5" in refusal("suggest", *flags, "liking=1..5")
    assert "NAME=LOW..HIGH" in refusal("suggest", *flags, "liking=9")


@pytest.mark.parametrize(
    ("cell", "words"),
    [("failed", "all of them failed"), (">9", "beyond its limit in every row"), (5, "never varies")],
)
def test_the_page_speaks_truly_of_a_table_that_teaches_nothing(cell, words):
    burgerctl("suggest", save(batters(8), liking=cell), *GOAL, "--n", 2, "--report", "page.html")
    assert words in Path("page.html").read_text()
    assert "R²" not in Path("page.html").read_text()


def test_grades_print_as_words():
    x = batters(16)
    save(x, finish=np.array(["poor", "fair", "good"])[np.digitize(x[:, 0], [5, 9])])
    flags = "lab.csv", "--maximize", "finish", "--grades", "finish=poor,fair,good", "--format", "table"
    for command in ("suggest", "review"):
        assert "≈ good" in burgerctl(command, *flags).text


def test_rank_puts_a_failure_last_and_can_go_by_the_model():
    Path("lab.csv").write_text(
        "resin,filler,property:strength,prediction:strength\n60,40,41,44\n80,20,failed,48\n40,60,38,45\n"
    )

    def resins(*flags):
        return [recipe["resin"] for recipe in burgerctl("rank", "lab.csv", "--by", *flags).recipes]

    assert resins("strength") == [60, 40, 80]
    assert resins("strength", "--lowest") == [40, 60, 80]
    assert resins("prediction:strength") == [80, 40, 60]


def week_of_progress(controls, shift):
    """The second week adds a gum that gains 6. It repeats so many recipes, and reads `shift` high."""
    first, second = batters(14), batters(6)
    doses = np.r_[np.linspace(1, 2, 6), np.zeros(controls)]
    x = np.vstack([second, first[:controls]]) - np.outer(doses, [0, 0, 1])
    save(first, "first.csv", liking=liking(first, 0.15))
    save(x, "second.csv", gum=doses, liking=liking(x, 0.15) + 6 * (doses > 0) + shift)
    return liking(second).max() + 6 - liking(first).max()


@pytest.mark.parametrize(("controls", "shift"), [(0, 0), (1, 0), (1, 2), (2, -3)])
def test_only_repeated_recipes_tell_a_shift_from_progress(controls, shift):
    gain = week_of_progress(controls, shift)
    result = burgerctl("review", "first.csv", "second.csv", *GOAL)
    means = [("gum" in r["ingredients"], r["predictions"]["liking"]["mean"]) for r in result.records]
    new, old = (max(mean for has_gum, mean in means if has_gum is wanted) for wanted in (True, False))
    assert new - old == pytest.approx(gain, abs=0.6)
    assert ("shifts with the file" in result.err) is bool(shift)


def test_a_file_that_repeats_nothing_stays_as_it_read_beside_two_that_shift():
    files = [save(x, f"{at}.csv", liking=y) for at, (x, y) in enumerate(zip(*two_weeks()))]
    x = batters(5)
    files.append(save(x, "last.csv", liking=liking(x) + 4))
    best = burgerctl("review", *files, *GOAL).records[0]
    assert best["predictions"]["liking"]["mean"] == pytest.approx(liking(x).max() + 4, abs=0.3)


def test_a_better_week_of_patties_wins_though_no_ingredient_explains_it():
    patties = pd.read_csv(ROOT / "recipes/patties.csv")
    week = patties[2:8].assign(name=list("ABCDEF"), juiciness=[8.9, 9.1, 8.7, 9.0, 8.8, 9.2])
    week.assign(**{"water": week["water"] - 1, "coconut oil": week["coconut oil"] + 1}).to_csv(
        "week.csv", index=False
    )
    result = burgerctl("review", ROOT / "recipes/patties.csv", "week.csv", "--maximize", "juiciness")
    assert result.records[0]["name"] in "ABCDEF"
    assert result.records[0]["predictions"]["juiciness"]["mean"] > 8.7
    assert "counts as real" in result.err


@pytest.mark.slow
def test_a_predictor_keeps_the_progress_of_a_second_file():
    week_of_progress(0, 0)
    burgerctl("train-property", "first.csv", "second.csv", "--property", "liking", "-o", "model")
    for record in burgerctl("predict", "second.csv", "--model", "model").records:
        assert record["predictions"]["liking"]["mean"] == pytest.approx(record["properties"]["liking"], abs=1)


def against_first(rows, blocks=(), x=None):
    """The rows are a taster, a place in the order, the number of a batter, and its scores."""
    frame = pd.DataFrame(rows, columns=["taster", "order", "name", "liking"])
    x = (batters(4) if x is None else x)[frame["name"]]
    names = "B" + frame["name"].astype(str)
    save(x, name=names, liking=frame["liking"], crunch=frame["liking"], **{b: frame[b] for b in blocks})
    records = api.review("lab.csv", maximize="liking", properties="crunch", blocks=blocks, against="B0")
    return next(record["against"] for record in records if record["name"] == "B1")


def test_a_difference_is_corrected_for_every_block_in_every_result():
    """Whatever is served first gains two points, and the reference mostly was."""
    rng = np.random.default_rng(0)
    orders = [[0, *rng.permutation([1, 2, 3])] if taster < 15 else rng.permutation(4) for taster in range(24)]
    rows = [
        (f"T{taster}", place, at, round([4, 5, 3, 3][at] + 2 * (place == 0) + rng.normal(taster % 3, 0.3), 1))
        for taster, order in enumerate(orders)
        for place, at in enumerate(order)
    ]
    found = against_first(rows, ["taster", "order"])
    for name in ("liking", "crunch"):
        assert 0.5 < found[name]["low"] < 1 < found[name]["high"] < 1.5


@pytest.mark.parametrize(
    ("scores", "blocks", "least"),
    [([5, 6, 7, 4], ["taster"], 0.4), ([7] * 4, [], 0.4), ([4, 6] * 15, ["taster"], 0.1)],
)
def test_ties_leave_an_interval(scores, blocks, least):
    rows = [(f"T{taster}", 0, at, score) for taster, score in enumerate(scores) for at in (0, 1)]
    found = against_first(rows, blocks)["liking"]
    assert found["difference"] == pytest.approx(0, abs=0.01)
    assert least < found["high"] < 3 * least
    assert found["p"] > 0.9


def test_the_effect_of_a_small_change_is_not_smoothed_away():
    x, rng = batters(4), np.random.default_rng(0)
    x[1] = x[0] + [0.1, 0, -0.1]
    rows = [(0, 0, at, round([4, 5.5, 2, 8][at] + rng.normal(0, 0.6), 1)) for at in [0, 1, 2, 3] * 4]
    means = pd.DataFrame(rows).groupby(2)[3].mean()
    assert against_first(rows, x=x)["liking"]["difference"] == pytest.approx(means[1] - means[0], abs=0.02)


def test_the_search_goes_on_while_the_foot_of_a_higher_hill_is_unexplored():
    rng = np.random.default_rng(0)
    x = np.vstack(
        [rng.normal(28, 9, (20, 2)), [[5, 5], [80, 5], [5, 80], [55, 50], [95, 35], [82, 92]]]
    ).round()
    low, high = (np.exp(-((x - centre) ** 2).sum(1) / (2 * 20**2)) for centre in ([28, 28], [60, 78]))
    values = (10 * low + 20 * high + rng.normal(0, 0.7, len(x))).round(2)
    frame = pd.DataFrame({"setting:heat": x[:, 0], "setting:time": x[:, 1], "yield": values})
    verdict = api.review(frame, maximize="yield", n=1, seed=0).verdict
    assert not verdict["converged"]
    assert verdict["possible_gain"] > verdict["noise"]


def test_no_recipe_is_surely_best_where_the_readings_are_noise():
    for seed in range(5):
        readings = np.random.default_rng(seed).normal(6, 1, 12).round(2)
        best = api.review(save(batters(12, seed=seed), liking=readings), maximize="liking")[0]
        assert best["chance_best"] < 0.8


def test_a_page_that_is_sure_of_the_best_doubts_only_the_predictions_of_new_recipes():
    scores = np.repeat([5, 3, 9, 4, 6], 3) + np.resize([-0.1, 0, 0.1], 15)
    burgerctl("review", save(batters(5).repeat(3, 0), liking=scores), *GOAL, "--report", "page.html")
    page = Path("page.html").read_text()
    assert "over 99% likely to be the best" in page
    assert "For a recipe that was not made, liking is not yet predicted" in page
    assert "do not rely" not in page


def test_a_discovery_counts_as_it_was_read_and_is_to_be_repeated():
    x = batters(40)
    review = api.review(save(x, liking=np.r_[liking(x[:-1], 0.2), 37.3]), maximize="liking")
    assert review[0]["predictions"]["liking"]["mean"] == 37.3
    assert review[0]["predictions"]["liking"]["low"] < 25
    assert review.verdict["verdict"].startswith("Repeat row 41 of lab.csv once")
    assert review.verdict["repeat"] == [review[0]]
    assert not review.verdict["converged"]


def test_what_no_model_follows_is_not_surely_noise_until_replicates_say_so():
    x, readings = batters(40), np.random.default_rng(0).normal(6, 1, 40).round(2)
    review = api.review(save(x, liking=readings), maximize="liking")
    for record in review:
        estimate = record["predictions"]["liking"]
        assert estimate["low"] <= record["properties"]["liking"] <= estimate["high"]
    assert "No recipe was repeated" in review.verdict["verdict"]
    x[20:] = x[:20]
    repeated = api.review(save(x, liking=readings), maximize="liking")
    assert repeated[0]["predictions"]["liking"]["high"] < readings.max()
    assert "No recipe was repeated" not in repeated.verdict["verdict"]
