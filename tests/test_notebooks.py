"""Data frames in and out, the functions that teach the paper, and the two examples."""

import io
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import burgerctl as api
from tests.driver import ROOT, burgerctl

PATTIES = ROOT / "recipes/patties.csv"
UNTIDY = """name,resin,filler,Co,setting:route,stable,strength (MPa),notes
a,60.1,39.9,,cast,pass,41.5,
b,70,29.3,0.7,rolled,fail,failed,sticky
c,80,,20,,pass,>70,
d,55,45,0,cast,pass,,
"""
READERS = {
    "pandas": pd.read_csv,
    "nullable": lambda file: pd.read_csv(file).convert_dtypes(),
    "indexed": lambda file: pd.read_csv(file, index_col=0).rename_axis(None),
    "float32": lambda file: pd.read_csv(file, dtype={"resin": "float32", "setting:route": "category"}),
    "polars": pl.read_csv,
    "lazy": lambda file: pl.scan_csv(file).cast({"filler": pl.Float32}),
}


@pytest.mark.parametrize("reader", READERS)
def test_a_frame_is_read_as_its_file(reader):
    Path("lab.csv").write_text(UNTIDY)
    assert list(api.read(READERS[reader]("lab.csv"))) == list(api.read("lab.csv"))


def test_a_frame_may_be_turned_or_have_two_levels_or_hold_records():
    frame = pd.DataFrame({"sand": [1.0, 3], "lime": [2.0, 5]}, index=["a", "b"])
    records = list(api.read(frame))
    assert records[1] == {"name": "b", "ingredients": {"sand": 3, "lime": 5}}
    assert list(api.read(frame.T, transpose=True)) == records
    assert list(api.read(pd.concat({"solids": frame}, axis=1))) == records
    assert list(api.read(pd.DataFrame(records))) == list(api.read(pl.DataFrame(records))) == records


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (pd.DataFrame({"a": [1, 2, 5], "b": [1, "x", 7]}), "row 1, column 2"),
        (pd.DataFrame([[1, 2], [4, 3]], columns=["a", "a"]), "both 'a'"),
        (pl.DataFrame({"a": [1.0, np.inf, 4], "b": [1, 2, 7]}), "not a finite number"),
        (pd.DataFrame({"a": []}), "empty"),
    ],
)
def test_a_bad_frame_gets_the_error_of_its_file(frame, cause):
    with pytest.raises(api.BurgerctlError, match=cause):
        api.read(frame)


@pytest.mark.usefixtures("light_policy")
def test_suggest_takes_frames_wherever_it_takes_files():
    prices, patties = ROOT / "recipes/patty-prices.csv", pd.read_csv(PATTIES)
    options = {"n": 2, "seed": 0, "threads": 1}
    brief = api.Brief(properties=[prices])
    by_files = api.suggest(
        PATTIES, maximize=["juiciness"], minimize=["cost"], brief=brief, descriptors=prices, **options
    )
    brief, halves = api.Brief(properties=pl.read_csv(prices)), [patties[:15], patties[15:]]
    by_frames = api.suggest(
        halves, maximize="juiciness", minimize="cost", brief=brief, descriptors=pd.read_csv(prices), **options
    )
    assert list(by_frames) == list(by_files)


@pytest.mark.parametrize("convert", [api.Recipes.to_pandas, api.Recipes.to_polars])
def test_recipes_come_back_whole_from_a_frame(convert):
    Path("lab.csv").write_text(UNTIDY)
    recipes = api.read("lab.csv")
    frame = convert(recipes)
    assert list(frame.columns) == list(
        pd.read_csv(io.BytesIO(burgerctl("convert", "lab.csv", "--to=csv").out))
    )
    assert list(frame["Co"]) == [0, 0.7, 20, 0]
    assert list(api.read(frame)) == list(recipes)


def test_recipes_are_indexed_as_a_list_is():
    recipes = api.read(PATTIES)
    records = list(recipes)
    assert recipes[0] == records[0]
    assert recipes[np.int64(-1)] == records[-1]
    assert list(recipes[1:9:3]) == list(recipes[[1, 4, 7]]) == records[1:9:3]
    assert list(recipes[np.arange(len(recipes)) < 2]) == records[:2]
    assert len(recipes[[]]) == 0
    with pytest.raises(IndexError):
        recipes[len(recipes)]
    with pytest.raises(TypeError, match="to_pandas"):
        recipes["water"]


def test_a_notebook_shows_the_first_recipes_as_text():
    shown = api.read([{"name": "<b>$x$", "ingredients": {"<i>": 2.5}}] * 30)._repr_html_()
    assert shown.count("<td>&lt;b&gt;<span>$</span>x<span>$</span></td><td>2.5</td>") == 20
    assert "<th>&lt;i&gt;</th>" in shown
    assert "30 recipes" in shown


def test_neither_package_is_needed():
    code = "import sys; sys.modules.update(pandas=None, polars=None); import burgerctl; "
    code += f"recipes = burgerctl.read({str(PATTIES)!r}); print(recipes._repr_html_()); recipes.to_polars()"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "P01" in done.stdout
    assert "pip install polars" in done.stderr


def test_the_functions_of_the_paper_give_what_the_commands_give():
    noise = api.forward(space="weights", n=5, level=0.5, scale={"bun": 50}, seed=1)
    flags = "--space=weights", "--scale=bun=50", "--seed=1"
    assert list(noise) == burgerctl("forward", *flags, "--n=5", "--level=0.5").records
    restored = api.reverse(noise, space="weights", scale={"bun": 50}, seed=1)
    assert list(restored) == burgerctl("reverse", *flags, stdin=list(noise)).records
    assert api.reverse(exact=True, steps=3) == burgerctl("reverse", "--exact", "--steps=3").records
    found = api.discover(target="bun,cheese", beta=0.1, seed=0)
    assert found == burgerctl("discover", "--target=bun,cheese", "--beta=0.1", "--seed=0").records
    with pytest.raises(TypeError, match="did you mean 'steps'"):
        api.forward(step=3)
    with pytest.raises(api.UsageError, match="set by the model"):
        api.reverse(model="burger", beta=0.1)


def test_annotate_and_rank_give_what_the_commands_give():
    burgers = api.sample(50, seed=0)
    annotated = burgerctl("annotate", stdin=list(burgers))
    assert list(api.annotate(burgers)) == annotated.records
    front = burgerctl("rank", "--by=protein", "--by=kcal:low", "--pareto", stdin=annotated.out)
    assert list(api.rank(annotated.records, by=["protein", "kcal:low"], pareto=True)) == front.records


@pytest.mark.slow
def test_the_example_of_a_campaign_finds_the_best_mix():
    example = runpy.run_path(str(ROOT / "recipes/campaign.py"))
    assert pd.to_numeric(example["lab"]["strength"], errors="coerce").max() > 68
    assert "16 experiments were made" in Path("campaign.html").read_text()


@pytest.mark.slow
def test_the_example_of_the_paper(capsys):
    runpy.run_path(str(ROOT / "recipes/paper.py"))
    printed = capsys.readouterr().out
    assert f"from {np.log(2):.3f} to {np.log(8):.3f}" in printed
    assert "['bun + patty', 'bun + patty + cheese']" in printed
