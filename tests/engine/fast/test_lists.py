from itertools import combinations, permutations

import numpy as np
import pytest
import torch

from burgerctl.data.arrays import namespace
from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Recipes
from burgerctl.engine.fast import conditioning
from burgerctl.engine.fast.likelihood import log_likelihood
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.fast.reference.mask import PlainMask
from burgerctl.engine.training import build_seeded
from burgerctl.machine.workers import stream

pytestmark = pytest.mark.usefixtures("no_gradients")
NAMES = tuple("abcde")
SIZES = [0, 0.2, 0.3, 0.4, 0.1, 0]


def test_the_sum_in_integers_is_the_running_sum_and_is_flat_at_zeros():
    weights = torch.from_numpy(
        stream(0).lognormal(0, 5, (50, 13)) * (stream(1).random((50, 13)) < 0.7)
    ).float()
    sums = namespace(weights).cumsum(weights, 1)
    assert ((sums - weights.cumsum(1)).abs() <= 1e-6 * sums[:, -1:]).all()
    assert (sums.diff()[weights[:, 1:] == 0] == 0).all()


@pytest.fixture(scope="module")
def small():
    """A model whose picks depend strongly on their order, and each list's chance by brute force."""
    stage = build_seeded(
        lambda: PlainMask(NAMES, 0, Hyperparameters(width=8, layers=2, steps=1, batch=1, learning_rate=1)), 3
    )
    stage.place(torch.device("cpu"))
    stage.network.embedding *= 25
    stage.shares["sizes"][:] = SIZES
    chances = {}
    for size in range(1, 5):
        for members in combinations(range(5), size):
            chances[members] = 0
            for order in permutations(members):
                present, chance = torch.zeros(1, 5), SIZES[size]
                for step, pick in enumerate(order):
                    counts = torch.tensor([step]), torch.tensor([size])
                    logits = stage.network(present, *counts, torch.zeros(1, 1))
                    chance *= float((logits - 1e4 * present).softmax(1)[0, pick])
                    present[0, pick] = 1
                chances[members] += chance
    (kernels := FastMask(NAMES, 0, stage.config)).load(stage.arrays())
    return kernels, chances


def total_variation(recipes, chances):
    masks, counts = np.unique(recipes.masks(), axis=0, return_counts=True)
    seen = {tuple(np.flatnonzero(mask)): count / len(recipes) for mask, count in zip(masks, counts)}
    whole = sum(chances.values())
    return (
        sum(abs(seen.get(key, 0) - chances.get(key, 0) / whole) for key in seen.keys() | chances.keys()) / 2
    )


def test_samples_and_the_likelihood_follow_brute_force(small):
    stage, chances = small
    assert total_variation(stage.sample(stream(0), 60_000), chances) < 0.012
    lists = Recipes.from_masks(NAMES, np.array([np.isin(range(5), members) for members in chances]))
    assert np.exp(log_likelihood(stage, lists, 4096)) == pytest.approx(list(chances.values()), rel=0.03)


@pytest.mark.parametrize(
    ("required", "banned"), [([1], []), ([0, 3], []), ([], [0]), ([2], [0]), ([2, 4], [3])]
)
def test_conditioning_follows_brute_force(small, required, banned):
    stage, chances = small
    obeying = {m: p for m, p in chances.items() if set(required) <= set(m) and not set(banned) & set(m)}
    samples = conditioning.sample_given(
        stage,
        conditioning.MaskCondition(np.isin(range(5), required), np.isin(range(5), banned)),
        40_000,
        None,
        stream(0),
    )
    assert total_variation(samples, obeying) < 0.015


def test_the_weights_of_tilted_lists_undo_the_tilt(small):
    stage, chances = small
    given = conditioning.MaskCondition(np.arange(5) == 1, np.arange(5) == 3, np.arange(6) <= 3)
    sizes = conditioning.size_proposal(stage, given, None, stream(0)) ** 0.5
    factors = np.array([1.0, 0, -1, 0, 0.5])
    lists, log_weights = conditioning.sample_tilted(
        stage, given, sizes / sizes.sum(), factors, 600_000, None, stream(0)
    )
    codes = np.bincount(lists.sum_rows(2**lists.indices), np.exp(log_weights) / len(lists))
    estimated = {tuple(i for i in range(5) if code >> i & 1): codes[code] for code in np.flatnonzero(codes)}
    expected = {m: p for m, p in chances.items() if 1 in m and 3 not in m and len(m) <= 3 and p}
    assert estimated == pytest.approx(expected, rel=0.03)


def test_undoing_a_partial_removal_follows_bayes(small):
    stage, chances = small
    posterior = {m: p * 0.3 ** len(m) for m, p in chances.items() if 1 in m}
    partial = Recipes.from_masks(NAMES, np.tile(np.arange(5) == 1, (10_000, 1)))
    picks = conditioning.complete(
        stage, partial, conditioning.MaskCondition(*np.zeros((2, 5), bool)), None, stream(0), removed=0.3
    )
    assert total_variation(stage.recipes(picks), posterior) < 0.025


def test_a_few_orders_give_a_burgers_likelihood_wherever_it_stands(burger):
    lists = burger.mask.sample(stream(0), 300)
    few, many = log_likelihood(burger.mask, lists), log_likelihood(burger.mask, lists, 256)
    assert abs((few - many).mean()) < 0.2
    assert np.median(abs(few - many)) < 0.3
    assert np.array_equal(log_likelihood(burger.mask, lists.part(7, 30)), few[7:30])
