from pathlib import Path

import numpy as np
import pytest

from burgerctl.analysis.plots.trade_off import ScatterSample
from burgerctl.analysis.ranking import pareto_front
from burgerctl.data.recipes import Recipes
from tests import corpora
from tests.driver import burgerctl, lines, refusal


@pytest.fixture(scope="module")
def annotated():
    return burgerctl("annotate", "--no-likelihood", stdin=burgerctl("sample", "--n", 12_000, "--seed", 1).out)


def test_annotate_adds_totals_and_keeps_everything_else():
    Path("t.csv").write_text("Ingredient;CO2\nBEEF;0,5\nbun;0,25\n")
    record = {
        "id": "x",
        "ingredients": {"beef": 100, "bun": 8},
        "properties": {"co2": 1, "taste": 7},
        "z": {"a": []},
    }
    (found,) = burgerctl("annotate", "--properties", "t.csv", stdin=[record]).records
    assert found | {"properties": None} == record | {"properties": None}
    assert found["properties"]["CO2"] == 52
    assert found["properties"]["taste"] == 7
    assert "co2" not in found["properties"]
    assert 200 < found["properties"]["kcal"] < 300
    assert -12 < found["properties"]["likelihood"] < -4


def test_a_list_has_one_likelihood_wherever_it_stands_and_an_impossible_one_has_none():
    lists = [
        ["beef", "bun", "salt"],
        ["tofu", "wine", "oat", "dill"],
        ["SALT", "bun", "beef"],
        ["beef", "bun", "glue"],
    ]
    result = burgerctl("annotate", stdin=[{"ingredients": names} for names in lists])
    common, odd, again, unknown = (record["properties"].get("likelihood") for record in result.records)
    assert common == again > odd + 5
    assert unknown is None
    assert "no likelihood for 1 recipes" in result.err
    assert "--no-likelihood" in refusal(
        "annotate", "--model", "burger-paper", stdin=[{"ingredients": lists[0]}]
    )


def test_the_nearest_recipe_and_its_distance():
    known = [
        {"name": "far", "ingredients": {"c": 1}},
        {"name": "near", "ingredients": {"a": 3, "b": 1, "d": 5}},
    ]
    Path("known.jsonl").write_bytes(lines(known))
    ours = [{"ingredients": {"a": 1, "b": 1, "e": 2}}, {"ingredients": ["c"]}]
    found = burgerctl("annotate", "--reference", "known.jsonl", stdin=ours).records
    assert [(r["nearest"], r["properties"]["distance"]) for r in found] == [
        ("near", (0.5 + 0 + 1 + 1) / 4),
        ("far", 0),
    ]


@pytest.mark.parametrize(("flags", "sign"), [(["--by", "Protein"], -1), (["--by", "protein", "--lowest"], 1)])
def test_the_top_is_the_start_of_the_sorted_input(annotated, flags, sign):
    expected = sorted(annotated.records, key=lambda record: sign * record["properties"]["protein"])[:25]
    assert (
        burgerctl("rank", *flags, "--top", 25, "--distinct", "none", stdin=annotated.out).records == expected
    )


def test_rank_computes_what_the_records_lack(annotated):
    bare = [{"id": r["id"], "ingredients": r["ingredients"]} for r in annotated.records]
    direct, piped = (
        burgerctl("rank", "--by", "fiber", stdin=given).records for given in (bare, annotated.out)
    )
    assert [(r["id"], r["properties"]["fiber"]) for r in direct] == [
        (r["id"], r["properties"]["fiber"]) for r in piped
    ]
    most = max(record["ingredients"].get("tofu", 0) for record in bare)
    assert burgerctl("rank", "--by", "tofu", "--top", 1, stdin=bare).recipes[0]["tofu"] == most


@pytest.mark.slow
def test_the_pareto_front_is_that_of_brute_force(annotated):
    points = np.array(
        [[p["protein"], -p["sodium"], p["fiber"]] for p in (r["properties"] for r in annotated.records)]
    )

    def beaten(x):
        rivals = points[(points[:, 0] >= x[0]) & (points[:, 1] >= x[1]) & (points[:, 2] >= x[2])]
        return (rivals > x).any()

    front = {i for i, x in enumerate(points) if not beaten(x)}
    flags = "--pareto --by protein --by sodium:low --by fiber --distinct none"
    assert {r["id"] for r in burgerctl("rank", *flags.split(), stdin=annotated.out).records} == front


def test_thousands_of_near_duplicates_do_not_crowd_out_the_others(annotated):
    clones = [
        {"ingredients": {"beef": 100 + i / 9, "bun": 50}, "properties": {"protein": 1000 + i}}
        for i in range(6000)
    ]
    top = burgerctl("rank", "--by", "protein", "--top", 5, stdin=annotated.out + lines(clones)).records
    assert top[0] == clones[-1]
    assert len({frozenset(record["ingredients"]) for record in top}) == 5


def test_where_all_share_one_list_the_amounts_must_differ():
    mixes = [{"ingredients": {"cement": x, "water": x}} for x in (100, 101, 102, 130, 131, 200)]
    assert [r["cement"] for r in burgerctl("rank", "--by", "cement", stdin=mixes).recipes] == [200, 131, 102]


def test_cards_show_properties(annotated):
    assert "saturated_fat" in burgerctl("rank", "--by", "fat", "--format", "table", stdin=annotated.out).text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--by protien", "did you mean 'protein'"),
        ("--by likelihood", "annotate"),
        ("--by fat --pareto", "two or more"),
    ],
)
def test_wrong_calls(flags, cause):
    assert cause in refusal("rank", *flags.split(), stdin=[{"ingredients": {"beef": 1}}], status=2)


def test_a_front_is_drawn_with_marks_whose_names_stay_text():
    data, flags = corpora.resins(200), ("rank", "--pareto", "--by", "strength", "--by", "haze:low")
    Path("marks.jsonl").write_bytes(lines([data[0] | {"name": "$x^$ <b>"}, {"ingredients": {"resin": 1}}]))
    drawn = burgerctl(*flags, "--plot", "p.svg", "--mark", "marks.jsonl", stdin=data)
    assert drawn.out == burgerctl(*flags, stdin=data).out
    assert "left out 1 recipes" in drawn.err
    assert all(
        text in Path("p.svg").read_text()
        for text in ("$x^$ &lt;b&gt;", "haze (lower is better)", "200 recipes")
    )
    assert "exactly two" in refusal(*flags, "--by", "luck", "--plot", "p.svg", stdin=data)
    assert "add --plot" in refusal(*flags, "--mark", "marks.jsonl", stdin=data)


def test_a_picture_keeps_few_dots_and_the_whole_front():
    scores, sample = np.random.default_rng(0).normal(size=(50_000, 2)), ScatterSample()
    parts = np.array_split(scores, 7)
    for part in parts:
        sample.add(part)
    front = pareto_front((Recipes.from_masks(["a"], np.ones((len(part), 1), bool)), part) for part in parts)
    np.testing.assert_array_equal(sample.dots, scores[::4])
    assert all((scores >= point).all(1).sum() == 1 for point in front.scores)
    assert (scores[:, None] <= front.scores).all(2).any(1).all()
