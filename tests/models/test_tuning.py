"""`--from`: tuning a trained model on a few recipes."""

from pathlib import Path

import numpy as np
import pytest

import burgerctl as api
from burgerctl.formats.records.jsonl import from_records
from tests import corpora
from tests.benchmarks.materials.tuning import log_likelihoods
from tests.driver import burgerctl, lines, refusal


def lithium_glazes(n, seed):
    """A family that the base never saw: lithia is new, comes with zinc, and decides a new property."""
    rng, records = np.random.default_rng(seed), []
    for record in corpora.glazes(10 * n, seed):
        if "zinc" in (parts := record["ingredients"]) and "copper" not in parts:
            parts["lithia"] = round(parts["soda"] * rng.uniform(0.1, 0.6), 3)
            parts["soda"] = round(parts["soda"] - parts["lithia"], 3)
            records.append({"ingredients": parts, "properties": {"melt": parts["lithia"]}})
    return records[:n]


@pytest.mark.slow
def test_a_tuned_model_learns_the_family_and_keeps_the_rest(glaze):
    Path("few.jsonl").write_bytes(lines(lithium_glazes(40, 1)))
    said = burgerctl(
        "train", "few.jsonl", "--from", glaze, "--condition", "melt", "--seed", 1, "-o", "tuned"
    ).err
    assert "'lithia'" in said
    model = api.load("tuned")
    assert model.conditions == ("gloss", "melt")
    samples = list(api.sample(3000, model=model, seed=1).ingredients())
    assert np.mean([{"lithia", "zinc"} <= set(sample) for sample in samples]) > 0.9
    assert 0 < np.mean(["copper" in sample for sample in samples]) < 0.15
    assert [sum(sample.values()) for sample in samples] == pytest.approx([100] * 3000, abs=0.05)
    assert log_likelihoods(model, from_records(lithium_glazes(100, 2))).mean() > -2
    low, high = (
        np.median(
            [r.get("lithia", 0) for r in api.sample(500, model=model, brief=brief, seed=1).ingredients()]
        )
        for brief in (api.Brief(targets={"melt": 2}), api.Brief(targets={"melt": 12}))
    )
    assert high > 1.5 * low


@pytest.mark.slow
def test_the_stages_are_tuned_one_by_one_to_the_same_bytes_and_keep_the_law(salt):
    Path("few.jsonl").write_bytes(lines(corpora.salts(12, seed=5)))
    flags = "few.jsonl", "--from", salt, "--steps", 20, "--seed", 1
    burgerctl("train", *flags, "-o", "whole")
    for stage in ("mask", "score"):
        burgerctl(f"train-{stage}", *flags, "-o", "parts")
        assert (
            Path(f"parts/{stage}.safetensors").read_bytes() == Path(f"whole/{stage}.safetensors").read_bytes()
        )
    assert all(map(corpora.is_neutral, burgerctl("sample", "--model", "whole", "--n", 200).recipes))


@pytest.mark.parametrize(
    ("count", "base", "cause"),
    [(9, None, "10"), (30, "burger", "no ingredient in common")],
)
def test_refusals(glaze, count, base, cause):
    assert cause in refusal("train", "--from", base or glaze, "-o", "tuned", stdin=corpora.glazes(count))
    assert not Path("tuned/mask.safetensors").exists()


def test_the_base_is_never_replaced(glaze):
    assert "another folder" in refusal("train", "--from", glaze, "-o", glaze, stdin=corpora.glazes(30))
