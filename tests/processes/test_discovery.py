import math
from pathlib import Path

import pytest

from tests import corpora
from tests.driver import burgerctl, lines, refusal

# Table 1 of the paper, counted over five million trajectories: d, then p_path and p_end at β = 0.1 and 0.25.
TABLE_1 = {
    "Hamburger": (0, 0.5012912, 0.0562541, 0.5125357, 0.0194421),
    "Cheeseburger": (0, 0.5028274, 0.0572939, 0.5201618, 0.0212541),
    "Mc Double": (1, 0.0016643, 0.0005516, 0.0146338, 0.0025231),
    "Big Mac": (1.084, 0.0007236, 0.0002504, 0.0094108, 0.0017217),
    "Double Cheeseburger": (1.414, 0.0000136, 0.0000054, 0.0011225, 0.0002582),
    "Quarter Pounder": (1.695, 0.0000002, 0.0000002, 0.0001581, 0.0000438),
}


def discover(words, *more, **given):
    return burgerctl("discover", *words.split(), *more, "--seed", 1, **given).records


def agree(counted, computed, n):
    return abs(counted - computed) <= 3.5 * math.sqrt(computed * (1 - computed) / n) + 1 / n


@pytest.fixture(scope="module")
def table():
    return discover("")


def test_table_1_agrees_with_the_papers_counts(table):
    assert [(r["target"], r["beta"]) for r in table] == [(name, b) for b in (0.1, 0.25) for name in TABLE_1]
    for record in table:
        distance, *chances = TABLE_1[record["target"]]
        path, end = chances[:2] if record["beta"] == 0.1 else chances[2:]
        assert record["distance"] == pytest.approx(distance, abs=1e-3)
        assert agree(path, record["p_path"], 5e6)
        assert agree(end, record["p_end"], 5e6)
        assert record["n95_end"] == math.ceil(math.log(0.05) / math.log1p(-record["p_end"]))
    assert (table[5]["p_end"], table[5]["p_path"]) == pytest.approx((7.6184e-8, 1.6e-7), rel=0.015)
    assert (table[6]["slope_end"], table[6]["slope_path"]) == pytest.approx((0.935, 1.266), abs=0.01)


@pytest.mark.slow
def test_simulation_agrees_and_no_hit_gives_a_bound(table):
    counted = discover("--n 3e5")
    for ours, exact in zip(counted, table):
        assert all(agree(ours[key], exact[key], 3e5) for key in ("p_end", "p_path"))
    unseen = counted[5]
    assert unseen["method"] == "simulated"
    assert unseen["hits_end"] == 0
    assert unseen["n95_end"] is None
    assert unseen["p_end_interval"] == pytest.approx([0, 1 - 0.025 ** (1 / 3e5)])
    assert unseen["n95_end_interval"] == [pytest.approx(243_630, rel=1e-4), None]


def test_the_cheese_sandwich():
    found = discover("--space mask --target bun,cheese --beta 0.001,0.01 --beta 0.025,0.1 --plot p.png")
    assert [r["p_end"] for r in found] == pytest.approx([0.04124355, 0.12280151, 0.12499562, 0.125], abs=6e-9)
    assert [r["p_path"] for r in found] == pytest.approx(
        [0.04756872, 0.33796534, 0.61046761, 0.96994448], abs=6e-9
    )
    assert {(r["distance"], r["method"]) for r in found} == {(1, "computed")}


@pytest.mark.parametrize(
    "flags",
    [
        "--target x=6,y=3 --beta 0.3 --beta-end 2 --time 0.7 --steps 40 --tolerance 0.15",
        "--target x=9,y=1.2 --scale x=5 --beta 0.5 --steps 25",
        "--target y --beta 0.02 --steps 30",
    ],
)
def test_computed_and_simulated_agree_on_other_data(flags):
    Path("d.csv").write_text("x,y\n10,1\n3,4\n7,\n")
    (exact,), (counted,) = (
        discover(flags, "--data", "d.csv"),
        discover(flags, "--data", "d.csv", "--n", "4e5"),
    )
    assert 0.001 < exact["p_end"] < exact["p_path"]
    assert all(agree(counted[key], exact[key], 4e5) for key in ("p_end", "p_path"))


def test_many_ingredients_are_simulated_and_it_says_so(monkeypatch):
    monkeypatch.setattr("burgerctl.processes.discovery.exact._FALLBACK_DRAWS", 1e7)
    Path("d.jsonl").write_bytes(lines(corpora.glazes(10)))
    (found,) = discover("--data d.jsonl", stdin=corpora.glazes(1))
    assert found["method"] == "simulated path"
    assert found["p_path"] > 0.09


def test_targets_come_by_name_from_a_file_or_from_a_pipe():
    record = {"name": "Big Mac", "ingredients": {"bun": 78, "patty": 90, "cheese": 14}}
    Path("t.jsonl").write_bytes(lines([record]))
    named = discover("--steps 10 --target big-mac")
    assert named == discover("--steps 10 t.jsonl") == discover("--steps 10", stdin=[record])
    assert "Big Mac" in burgerctl("discover", "--steps", 10, "t.jsonl", "--format", "table").text


@pytest.mark.slow
def test_the_models_likelihood_agrees_with_counting():
    flags = "--model burger --target beef,bun,salt,pepper --target beef=380,bun=110,onion=50 --tolerance 0.7"
    for estimated, counted in zip(discover(flags), discover(flags, "--n", "6e5")):
        for event in {"mask", "end"} & {key[2:] for key in estimated}:
            (low, high), (least, most) = estimated[f"p_{event}_interval"], counted[f"p_{event}_interval"]
            assert counted[f"hits_{event}"] >= 10
            assert low < 1.1 * most
            assert high > 0.9 * least
            assert high < 1.6 * low


def test_proportions_ignore_size_in_the_chance_and_in_the_distance():
    Path("d.jsonl").write_bytes(lines([{"ingredients": {"beef": 300, "bun": 100}}]))
    small, large = discover(
        "--model burger --proportions --data d.jsonl --target beef=3,bun=1 --target beef=30,bun=10"
    )
    assert small["p_end"] == pytest.approx(large["p_end"])
    assert small["p_end"] > 0 == small["distance"] == large["distance"]


def test_a_tiny_chance_is_still_an_answer():
    (found,) = discover("--model burger --target tofu,wine,oat,dill,lamb,honey --plot p.svg")
    assert 0 < found["p_mask_interval"][0] < found["p_mask"] < 1e-11
    assert found["n95_mask"] > 1e11


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--space weights --target bun,cheese", "lacks amounts"),
        ("--target bun,chese", "did you mean 'cheese'"),
        ("--target big-mak", "did you mean 'Big Mac'"),
        ("--target bun=-4", "negative"),
        ("--space mask --beta 2", "chance of a flip"),
        ("--beta 0.1,x", "needs a number"),
        ("--scale bun=0", "positive"),
        ("--tolerance 0", "positive"),
        ("--model superconductors", "--target"),
        ("--shard 0/2 --seed 1", "--n"),
    ],
)
def test_wrong_calls(flags, cause):
    assert cause in refusal("discover", *flags.split(), status=2)


@pytest.mark.slow
def test_a_model_alone_gives_the_panel_of_figure_15(glaze):
    results = burgerctl("discover", "--model", "burger", "--seed", 0, "--plot", "panel.png").records
    assert [result["target"] for result in results][:3] == ["Cheeseburger", "Mc Double", "Big Mac"]
    assert all(result["distance"] > 0 and result["p_end"] < result["p_mask"] for result in results)
    assert "--target" in refusal("discover", "--model", glaze)
