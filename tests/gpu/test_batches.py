"""The GPU's way of sampling, run on the CPU and held to the host's."""

from unittest import mock

import numpy as np
import pytest
import torch
from scipy import stats

import burgerctl as api
from burgerctl.design.sampling.sampler import Sampler
from burgerctl.engine import counters
from burgerctl.engine.workers import stream

pytestmark = pytest.mark.usefixtures("no_gradients", "quick_briefs")
CPU = torch.device("cpu")


def as_on_a_gpu(name="burger"):
    with mock.patch("burgerctl.models.model.choose_device", return_value="cpu:0"):
        return api.load(name)


@pytest.mark.parametrize(
    "words",
    [
        "00000000 00000000 00000000 00000000 6b200159 99ba4efe",
        "ffffffff ffffffff ffffffff ffffffff 1cb996fc bb002be7",
        "243f6a88 85a308d3 13198a2e 03707344 c4923a9c 483df7a0",
    ],
)
def test_threefry_gives_its_authors_known_answers(words):
    words = torch.tensor([int(word, 16) for word in words.split()])
    assert [*counters.threefry(words[2:4], words[:2])] == [*words[4:]]


def test_a_number_depends_on_its_stream_row_and_column_alone():
    many, few = (
        counters.uniform([stream(0), stream(1)], 999, 8, CPU),
        counters.uniform([stream(1)], 5, 3, CPU),
    )
    assert torch.equal(many[999:1004, :3], few)
    assert stats.kstest(many.flatten(), "uniform").pvalue > 0.01
    assert len(many.unique()) == many.numel()


@pytest.mark.parametrize("brief", [{}, {"step": {"silica": 2}}])
def test_the_host_imposes_the_laws_on_a_devices_scores(glaze, brief):
    model = as_on_a_gpu(glaze)
    recipes = batched(model, 2, api.Brief(**brief), 1000)
    np.testing.assert_allclose(recipes.sum_rows(recipes.amounts), model.score.total, rtol=2e-4)
    assert all(record.get("silica", 0) % 2 == 0 for record in recipes.ingredients()) == bool(brief)


def batched(model, blocks, brief=None, n=5000, **options):
    sampler = Sampler(model, brief or api.Brief(), 3, threads=1, **options)
    sampler.blocks_per_batch = blocks
    return api.Recipes.join(sampler.stretch(100, n, lambda recipes: recipes))


@pytest.mark.slow
@pytest.mark.parametrize("brief", [api.Brief(), api.Brief(require=["egg"], where=["protein>=30"])])
def test_the_recipes_do_not_depend_on_the_batch(brief):
    single, many = (batched(as_on_a_gpu(), blocks, brief, 2500) for blocks in (1, 3))
    assert list(single) == list(many)


def test_masks_only_gives_the_very_lists():
    whole, lists = (batched(as_on_a_gpu(), 2, masks_only=only, n=500) for only in (False, True))
    assert [list(x) for x in whole.ingredients()] == list(lists.ingredients())


@pytest.mark.slow
def test_the_samples_are_the_kernels_but_for_chance(burger):
    actual, kernels = batched(as_on_a_gpu(), 4, n=16_000), api.sample(16_000, model=burger, seed=0)
    shares = np.array([recipes.counts() / len(recipes) for recipes in (actual, kernels)])
    assert np.abs(np.diff(shares, axis=0) / np.sqrt(shares.sum(0) / 16_000 + 1e-12)).max() < 4
    assert stats.ks_2samp(actual.sizes, kernels.sizes).pvalue > 0.01
    for common in np.argsort(-shares[0])[:6]:
        assert stats.ks_2samp(*(r.amounts[r.indices == common] for r in (actual, kernels))).pvalue > 0.001


def test_running_out_of_memory_halves_the_batch(monkeypatch, caplog):
    model = as_on_a_gpu()
    expected, sample_padded = list(batched(model, 2)), model.mask.sample_padded

    def cramped(streams, *rest):
        if len(streams) > 2:
            raise torch.OutOfMemoryError
        return sample_padded(streams, *rest)

    monkeypatch.setattr(model.mask, "sample_padded", cramped)
    assert list(batched(model, 8)) == expected
    assert "going on with 2 blocks" in caplog.text
