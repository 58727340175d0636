"""Combinations that a table never tried, errors as factors, and intervals that are cut off."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from burgerctl.data.experiments import Experiments
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.stored import predictor_file
from burgerctl.prediction.combinations import TriedCombinations
from burgerctl.prediction.features import Domain, Features
from burgerctl.prediction.predictor import Predictor
from tests import corpora
from tests.driver import burgerctl, lines, refusal

SULFIDE, OXIDE = {"Li": 6, "P": 1, "S": 5, "Cl": 1}, {"Li": 6.5, "La": 3, "Zr": 1.5, "Ta": 0.5, "O": 12}


def sintered(amounts, temperature, gas="argon"):
    return {"ingredients": amounts, "settings": {"temperature": temperature, "gas": gas}}


def combinations_of(records, hides_rare=True):
    recipes = from_records(records)
    features = Features(Domain.of(recipes, is_stored=hides_rare).schema(recipes))
    return TriedCombinations.of(features, Experiments.of(recipes), hides_rare)


def marks(tried, records):
    untried = tried.untried(Experiments.of(from_records(records)))
    return [[name for row, name in untried if row == number] for number in range(len(records))]


@pytest.fixture(scope="session")
def electrolytes(shared_folder):
    def train(folder):
        flags = "--descriptors", "none", "--json", "--seed", 0, "--report", folder / "report.html"
        result = burgerctl("train-property", "-o", folder, *flags, stdin=corpora.electrolytes(60))
        (folder / "accuracy.json").write_text(result.text)

    return shared_folder("electrolytes", train)


def test_a_pair_is_unfamiliar_in_amounts_that_were_never_together():
    """Much chromium was tried with a little yttrium, and much yttrium with a little chromium."""
    glasses = [{"ingredients": {"Y": 56 - x, "Al": 24, "Co": 20, "Cr": x}} for x in (0.5, 2, 10)]
    iron = {"ingredients": {"Fe": 58, "Cr": 15, "Mo": 10, "B": 15, "Y": 2}}
    trace, little, much, usual = marks(combinations_of(corpora.glasses()), [*glasses, iron])
    assert trace == little == usual == []
    assert much == ["Cr with Y", "Cr with Al", "Cr with Co"]


def test_a_setting_is_unfamiliar_far_from_those_of_similar_recipes():
    expected = [
        (sintered(SULFIDE, 600), []),
        (sintered(SULFIDE, 870), ["temperature with S"]),
        (sintered(SULFIDE, 500, "air"), ["gas with S"]),
        (sintered(OXIDE, 1000, "air"), []),
        (sintered(OXIDE, 600), ["temperature with O"]),
        ({"ingredients": SULFIDE}, []),
    ]
    records, names = zip(*expected)
    assert marks(combinations_of(corpora.electrolytes()), records) == list(names)


@pytest.mark.parametrize("corpus", [corpora.glasses, corpora.electrolytes, corpora.resins, corpora.glazes])
def test_no_row_of_a_table_is_marked_and_few_others_like_them(corpus):
    tried = combinations_of(corpus(100))
    assert not any(marks(tried, corpus(100)))
    assert sum(map(bool, marks(tried, corpus(300, seed=1)))) <= 9


def test_a_stored_model_does_not_tell_what_a_rare_ingredient_went_with():
    def limits(amounts, hides_rare):
        rare = sintered(amounts | {"Ge": 0.5}, 500 if "S" in amounts else 1100)
        tried = combinations_of([*corpora.electrolytes(), rare], hides_rare)
        order = np.argsort(tried.features.names)
        return tried.limits[order][:, :, order]

    assert np.array_equal(limits(SULFIDE, True), limits(OXIDE, True))
    assert not np.array_equal(limits(SULFIDE, False), limits(OXIDE, False))


def test_where_most_recipes_have_a_new_pair_only_a_telling_one_is_marked():
    """Each recipe has three of sixty ingredients, and either wax or urea."""
    rng = np.random.default_rng(0)

    def mixes(*additives):
        names = [[*map(str, rng.choice(60, 3, replace=False)), *each] for each in additives]
        return [{"ingredients": {f"the {name}": 5.0 for name in each}} for each in names]

    tried = combinations_of(mixes(*[["wax"], ["urea"]] * 40))
    assert sum(map(bool, marks(tried, mixes(*[["wax"], ["urea"]] * 50)))) < 10
    assert marks(tried, mixes(["wax", "urea"])) == [["the urea with the wax"]]


@pytest.mark.slow
def test_a_wide_table_keeps_its_limits_small():
    records = corpora.scattered(3000, 2000, 8)
    tried = combinations_of(records)
    assert tried.limits.nbytes < 1.2e6
    assert not tried.untried(Experiments.of(from_records(records)))


def test_the_mark_widens_the_interval_and_a_predictor_without_limits_predicts_as_before(electrolytes):
    records = [sintered(SULFIDE, 500), sintered(OXIDE, 870)]
    usual, strange = burgerctl("predict", "--model", electrolytes, stdin=records).records
    old = shutil.copytree(electrolytes, "old")
    header, arrays = predictor_file.read(electrolytes)
    predictor_file.write(Path(old), header, {name: x for name, x in arrays.items() if name != "0/tried"})
    same, unmarked = burgerctl("predict", "--model", old, stdin=records).records
    assert same == usual
    assert strange["unfamiliar"] == ["temperature with O"]
    assert "unfamiliar" not in unmarked
    wide, narrow = (record["predictions"]["conductivity"] for record in (strange, unmarked))
    assert wide["low"] < narrow["low"] < narrow["mean"] == wide["mean"] < narrow["high"] < wide["high"]

    predictor_file.write(Path(old), header, arrays | {"0/tried": arrays["0/tried"][:, :, 1:].copy()})
    assert "tried combinations" in refusal("predict", "--model", old, stdin=records)


def test_an_error_on_a_log_scale_is_a_factor(electrolytes):
    """Noise of 0.4 in the logarithm alone misses by exp(0.4 √(2/π)), which is 1.38."""
    factor = json.loads((electrolytes / "accuracy.json").read_text())["conductivity"]["error_factor"]
    assert 1.25 < factor < 1.7
    assert f"off by a factor of {factor:.3g}" in (electrolytes / "report.html").read_text()


@pytest.mark.parametrize("suffix", ["jsonl", "csv", "parquet", "xlsx", "safetensors"])
def test_an_interval_that_is_cut_off_says_so_in_every_format(electrolytes, suffix):
    records = [sintered(OXIDE, 1100), sintered(SULFIDE, 1500)]
    result = burgerctl("predict", "--model", electrolytes, "-o", f"out.{suffix}", stdin=records)
    assert "cut off at the top in 1 recipe" in result.err
    whole, cut = burgerctl("convert", f"out.{suffix}").records
    assert "cut_off" not in whole
    assert cut["cut_off"] == ["conductivity.high"]
    assert cut["ingredients"] == SULFIDE
    (cooler,) = burgerctl("predict", "--model", electrolytes, "--set", "temperature=500", stdin=[cut]).records
    assert not cooler.keys() & {"cut_off", "unfamiliar"}


@pytest.mark.slow
def test_a_campaign_may_try_a_new_pair_and_says_so():
    """Wax and urea each help, and no row has both."""
    rng, records = np.random.default_rng(0), []
    for number in range(30):
        resin, additive = rng.uniform([20, 2], [40, 10]).round(1).tolist()
        amounts = {"resin": resin, ("wax", "urea")[number % 2]: additive}
        records.append({"ingredients": amounts, "properties": {"gloss": 0.2 * resin + additive}})
    both = [{"ingredients": {"resin": 35, "wax": x, "urea": x}} for x in (7, 8)]
    Path("offer.jsonl").write_bytes(lines([*both, {"ingredients": {"resin": 22, "wax": 3}}]))
    flags = "--maximize", "gloss", "--candidates", "offer.jsonl", "--n", 1, "--seed", 0
    (chosen,) = burgerctl("suggest", *flags, stdin=records).records
    assert chosen["unfamiliar"] == ["wax with urea"]
    assert chosen["reason"].startswith("worth learning from")


def test_the_printed_ends_alone_tell_which_intervals_were_cut_off(electrolytes):
    """`sample` keeps only the ends that it tested a recipe by."""
    (regressor,) = Predictor.load(electrolytes).regressors.values()
    experiments = Experiments.of(from_records(sintered(SULFIDE, float(t)) for t in range(400, 1600, 20)))
    posterior = regressor.posterior(experiments)
    assert 0 < len(posterior.cut_off) < len(experiments)
    assert regressor.cut_off(experiments, posterior.printed()[:, 2]) == posterior.cut_off


def test_a_review_gives_the_error_of_earlier_predictions_as_a_factor():
    """Half of the predictions were eight times the result, and the others half of it."""
    records = corpora.electrolytes(12)
    for record, factor in zip(records, [8, 0.5] * 6):
        mean = factor * record["properties"]["conductivity"]
        record["predictions"] = {"conductivity": {"mean": mean, "low": mean / 3, "high": mean * 3}}
    flags = "--maximize", "conductivity", "--log", "conductivity", "--descriptors", "none", "--seed", 0
    review = burgerctl("review", *flags, "--json", stdin=records).json
    earlier = review["earlier_predictions"]["conductivity"]
    assert earlier["error_factor"] == 4
    assert earlier["bias_factor"] == 2
    assert "off by a factor of 4 and ran 2 times too high" in review["verdict"]
