import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from burgerctl.analysis.trajectory_statistics import TrajectoryStatistics
from tests import corpora
from tests.driver import burgerctl, lines, refusal

HAMBURGER, CHEESEBURGER = {"bun": 55, "patty": 45}, {"bun": 55, "patty": 45, "cheese": 14}
FAVOURITE = {"beef": 300, "bun": 100, "onion": 40, "salt": 2, "cheddar cheese": 30, "tomato": 80}


def run(words, *more, **given):
    return burgerctl(*words.split(), *more, "--seed", 1, **given)


def bits(names):
    return "".join(str(int(name in names)) for name in CHEESEBURGER)


@pytest.mark.parametrize(
    ("beta", "entropy"), [(0.001, 1.301532), (0.01, 2.061802), (0.025, 2.079406), (0.1, 2.079442)]
)
def test_the_entropy_runs_from_two_burgers_to_the_known_value_and_back(beta, entropy):
    forward, backward = (run(f"{way} --exact --beta {beta}").records for way in ("forward", "reverse"))
    assert [record["step"] for record in forward] == list(range(101))
    assert (forward[0]["entropy"], forward[-1]["entropy"]) == pytest.approx((math.log(2), entropy), abs=1e-6)
    for there, back in zip(forward, backward[::-1]):
        assert back["distribution"] == pytest.approx(there["distribution"], abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["forward", "reverse"])
def test_mask_trajectories_follow_the_exact_tables(way):
    flags = f"{way} --steps 6 --beta 0.1"
    seen = Counter((r["step"], bits(r["ingredients"])) for r in run(flags, "--n", 20_000, "--path").records)
    for record in run(flags, "--exact").records:
        for state, chance in record["distribution"].items():
            assert seen[record["step"], state] / 20_000 == pytest.approx(chance, abs=0.012 if chance else 0)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["forward", "reverse"])
def test_weight_trajectories_have_the_exact_moments(way):
    flags = f"{way} --space weights --beta 0.2 --beta-end 1.5 --time 2 --steps 200"
    exact = next(r for r in run(flags, "--exact").records if r["step"] == 100)
    noised = run(flags, "--n", 1500, "--path").out.splitlines()[100::201]
    cheese = [recipe.get("cheese", 0) for recipe in burgerctl("convert", stdin=b"\n".join(noised)).recipes]
    alpha = 0.2 + 1.3 / 4
    assert exact["mean"]["cheese"] == pytest.approx(14 - 7 * math.exp(-alpha / 2))
    assert exact["variance"]["bun"] == pytest.approx(55**2 * -math.expm1(-alpha))
    assert np.mean(cheese) == pytest.approx(exact["mean"]["cheese"], abs=0.8)
    assert np.var(cheese) == pytest.approx(exact["variance"]["cheese"], rel=0.12)


@pytest.mark.parametrize("space", ["mask", "weights"])
def test_forward_piped_into_reverse_returns_to_the_data(space):
    noised = run(f"forward --space {space} --n 1000")
    assert len(set(map(str, noised.recipes))) >= 8
    back = run("reverse -", stdin=noised.out).recipes
    data = [HAMBURGER, CHEESEBURGER] if space == "weights" else [list(HAMBURGER), list(CHEESEBURGER)]
    assert all(recipe in data for recipe in back)
    assert 440 < back.count(data[0]) < 560


def test_own_data_with_a_scale_and_a_path_whose_end_is_the_final_state():
    Path("d.csv").write_text("x,y\n10,1\n30,\n")
    flags = "forward --space weights --data d.csv --scale x=2 --n 4000 --steps 3"
    final = run(flags).records
    assert run(flags, "--path").records[3::4] == final
    spread = np.std([record["ingredients"]["x"] for record in final[::2]])
    assert spread == pytest.approx(2 * math.sqrt(-math.expm1(-0.25)), rel=0.05)


def test_a_start_far_from_the_data_still_ends_in_it():
    far = [{"step": 100, "ingredients": {"bun": 1e9, "patty": -1e9, "cheese": 1e6}}]
    assert run("reverse --beta 1e-9", stdin=far).recipes[0] in (HAMBURGER, CHEESEBURGER)


@pytest.mark.slow
def test_exact_tables_reach_twenty_ingredients_and_no_further():
    for n in (20, 21):
        Path(f"{n}.jsonl").write_bytes(lines([{"ingredients": [f"i{i}" for i in range(n)]}]))
    last = run("forward --exact --data 20.jsonl --steps 1 --beta 0.25").out.splitlines()[-1]
    entropy = float(last.split(b'"entropy":')[1].split(b",")[0])
    assert entropy == pytest.approx(-20 * (0.25 * math.log(0.25) + 0.75 * math.log(0.75)))
    assert "at most 20" in refusal("forward", "--exact", "--data", "21.jsonl")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["burger", "burger-paper"])
def test_a_little_noise_gives_variations_and_all_of_it_gives_strangers(model):
    def likeness(level):
        noised = run(f"forward --model {model} --level {level} --n 32", stdin=[{"ingredients": FAVOURITE}])
        back = run(f"reverse --model {model}", stdin=noised.out).recipes
        assert all(amount > 0 for recipe in back for amount in recipe.values())
        return np.mean([len(FAVOURITE.keys() & r.keys()) / len(FAVOURITE.keys() | r.keys()) for r in back])

    assert likeness(0) == 1
    assert 1 > likeness(0.2) > 0.6 > 0.4 > likeness(1)


@pytest.mark.slow
def test_a_learned_reversal_grows_from_nothing_to_real_sizes():
    steps = run("reverse --model burger --steps 10 --entropy --n 2000 --plot p.svg").records
    assert [record["step"] for record in steps] == list(range(10, -1, -1))
    assert [record["mean_ingredients"] for record in steps] == pytest.approx(np.linspace(0, 9.3, 11), abs=0.3)
    assert steps[0]["entropy"] == 0 < steps[-1]["entropy"]
    assert Path("p.svg").read_bytes().count(b'id="axes_') >= 6
    assert "only removes ingredients" in Path("p.svg").read_text()
    run("reverse --steps 3 --n 5 --plot flips.svg")
    assert "only removes ingredients" not in Path("flips.svg").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags", ["forward --exact", "reverse --space weights --exact", "reverse --data d.jsonl"]
)
def test_a_plot_changes_no_record(flags):
    Path("d.jsonl").write_bytes(lines(corpora.scattered(20, 14, 3)))
    flags += " --steps 5" + (" --n 7" if "exact" not in flags else "")
    assert run(flags, "--plot", "p.png").out == run(flags).out
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "records", "cause"),
    [
        ("forward --beta 1.5", [], "chance of a flip"),
        ("forward --beta nan", [], "chance of a flip"),
        ("forward --space weights --beta 0", [], "positive"),
        ("forward --space weights --scale bun=0", [], "positive"),
        ("forward --space weights --scale bunn=5", [], "did you mean 'bun'"),
        ("forward --time 2", [], "--space weights"),
        ("forward --model burger", [], "needs recipes"),
        ("forward --level 2", [], "--level"),
        ("reverse --model burger --beta 0.1", [], "set by the model"),
        ("reverse --space weights --beta 500", [], "--steps 500"),
        ("reverse", [{"ingredients": ["tofu"]}], "unknown ingredient"),
        ("reverse --space weights", [{"ingredients": ["bun"]}], "do not fit"),
        ("reverse --space mask", [{"step": 5, "ingredients": {"bun": -3}}], "do not fit"),
        ("reverse", [{"step": 500, "ingredients": ["bun"]}], "--steps"),
        ("reverse", [{"step": s, "ingredients": ["bun"]} for s in (1, 2)], "different steps"),
    ],
)
def test_bad_input(flags, records, cause):
    assert cause in refusal(*flags.split(), stdin=records)


def test_the_joint_entropy_is_that_of_the_correlations():
    """Step 1 has independent amounts, and step 0 has two that correlate at 0.8."""
    rng = np.random.default_rng(0)
    scores = rng.standard_normal((2, 20_000, 3))
    scores[1, :, 1] = 0.8 * scores[1, :, 0] + 0.6 * scores[1, :, 1]
    statistics = TrajectoryStatistics(("a", "b", "c"), "weights", lambda amounts: amounts)
    statistics.start([1, 0], np.where(rng.random(scores.shape) < 0.3, np.nan, scores))
    independent = 1.5 * np.log(2 * np.pi * np.e)
    entropy, _ = statistics.joint_entropy()
    assert entropy == pytest.approx([independent, independent + np.log(0.6)], abs=0.02)


@pytest.mark.parametrize("correlation", [0, 0.5])
def test_the_joint_entropy_varies_by_its_stated_error(correlation):
    """Each of 400 steps is a fresh sample of one distribution."""
    rng = np.random.default_rng(0)
    scores = rng.multivariate_normal(np.zeros(4), correlation + (1 - correlation) * np.eye(4), (400, 200))
    statistics = TrajectoryStatistics(tuple("abcd"), "weights", lambda amounts: amounts)
    statistics.start(list(range(400)), np.where(rng.random(scores.shape) < 0.5, np.nan, scores))
    entropy, error = statistics.joint_entropy()
    assert 0.4 < entropy.std() / error.mean() < 1.4
