from collections import Counter
from itertools import combinations, permutations

import numpy as np
import pytest
import torch

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Recipes
from burgerctl.engine.fast import conditioning
from burgerctl.engine.fast.additions import Walk
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.noise import choose, fixed_point_sum, stream
from burgerctl.engine.training import seeded

pytestmark = pytest.mark.usefixtures("no_gradients")
NAMES = tuple("abcde")
SIZES = [0, 0.2, 0.3, 0.4, 0.1, 0]


def plain_walk(stage, sizes):
    return Walk(stage.network, torch.tensor(sizes), [(1.0, torch.zeros(1, 1))], torch.ones(len(stage.names)))


@pytest.mark.parametrize(("precision", "tolerance"), [(torch.float32, 1e-5), (torch.bfloat16, 0.03)])
def test_the_tuned_walk_gives_the_plain_walks_chances(burger, monkeypatch, precision, tolerance):
    monkeypatch.setattr(burger.mask, "precision", precision)
    sizes = np.random.default_rng(0).integers(8, 16, 200)
    tuned, plain = burger.mask.start(sizes, None), plain_walk(burger.mask, sizes)
    for step in range(8):
        ours, theirs = (state.weights(step, 200) for state in (tuned, plain))
        gaps = (ours / ours.sum(1, keepdim=True) - theirs / theirs.sum(1, keepdim=True)).abs().sum(1)
        assert gaps.max() < tolerance
        uniform = torch.from_numpy(stream(step).random(200, np.float32))
        expected, picks = choose(ours.contiguous(), uniform), tuned.choose(ours, uniform)
        assert (picks == expected).sum() >= 199
        for state in (tuned, plain):
            state.add(step, picks)


@pytest.mark.parametrize("uniform", [0.0, 1 - 2**-24])
def test_no_ingredient_is_added_twice_at_the_ends_of_the_random_range(burger, uniform):
    picks = burger.mask.walk(np.full(3, 23), np.full((23, 3), uniform, np.float32), None).picks
    assert len(set(picks[:, 0])) == 23
    assert picks.max() < 146


def test_tabulated_openings_give_the_walks_own_picks(burger, monkeypatch):
    tabulated = burger.mask.sample([stream(0)], 4000).masks()
    assert burger.mask.openings is not None
    monkeypatch.setattr(burger.mask, "openings", None)
    assert (burger.mask.sample([stream(0)], 4000).masks() == tabulated).all(1).mean() > 0.998


def test_the_sum_in_integers_is_the_running_sum_and_is_flat_at_zeros():
    weights = torch.from_numpy(
        stream(0).lognormal(0, 5, (50, 13)) * (stream(1).random((50, 13)) < 0.7)
    ).float()
    sums = fixed_point_sum(weights, 1)
    assert ((sums - weights.cumsum(1)).abs() <= 1e-6 * sums[:, -1:]).all()
    assert (sums.diff()[weights[:, 1:] == 0] == 0).all()


@pytest.fixture(scope="module")
def small():
    """A model whose picks depend strongly on their order, and each list's chance by brute force."""
    stage = seeded(
        lambda: FastMask(NAMES, 0, Hyperparameters(width=8, layers=2, steps=1, batch=1, learning_rate=1)), 3
    )
    stage.place(torch.device("cpu"), torch.float32)
    stage.network.embedding *= 25
    stage.shares["sizes"][:] = SIZES
    chances = {}
    for size in range(1, 5):
        for members in combinations(range(5), size):
            chances[members] = 0
            for order in permutations(members):
                state, chance = plain_walk(stage, [size]), SIZES[size]
                for step, pick in enumerate(order):
                    weights = state.weights(step, 1)[0]
                    chance *= float(weights[pick] / weights.sum())
                    state.add(step, torch.tensor([pick]))
                chances[members] += chance
    return stage, chances


def total_variation(recipes, chances):
    masks, counts = np.unique(recipes.masks(), axis=0, return_counts=True)
    seen = {tuple(np.flatnonzero(mask)): count / len(recipes) for mask, count in zip(masks, counts)}
    whole = sum(chances.values())
    return (
        sum(abs(seen.get(key, 0) - chances.get(key, 0) / whole) for key in seen.keys() | chances.keys()) / 2
    )


def test_samples_and_the_likelihood_follow_brute_force(small):
    stage, chances = small
    assert total_variation(stage.sample([stream(0)], 60_000), chances) < 0.012
    lists = Recipes.from_masks(NAMES, np.array([np.isin(range(5), members) for members in chances]))
    assert np.exp(conditioning.log_likelihood(stage, lists, 4096)) == pytest.approx(
        list(chances.values()), rel=0.03
    )


@pytest.mark.parametrize(("required", "banned"), [([1], []), ([], [0]), ([2, 4], [3])])
def test_conditioning_follows_brute_force(small, required, banned):
    stage, chances = small
    obeying = {m: p for m, p in chances.items() if set(required) <= set(m) and not set(banned) & set(m)}
    samples = conditioning.sample_given(
        stage,
        conditioning.Given(np.isin(range(5), required), np.isin(range(5), banned)),
        40_000,
        None,
        stream(0),
    )
    assert total_variation(samples, obeying) < 0.015


def test_the_weights_of_tilted_lists_undo_the_tilt(small):
    stage, chances = small
    given = conditioning.Given(np.arange(5) == 1, np.arange(5) == 3, np.arange(6) <= 3)
    sizes = conditioning.size_proposal(stage, given, None, stream(0)) ** 0.5
    factors = np.array([1.0, 0, -1, 0, 0.5])
    lists, logs = conditioning.sample_tilted(
        stage, given, sizes / sizes.sum(), factors, 60_000, None, stream(0)
    )
    found = Counter()
    for mask, weight in zip(lists.masks(), np.exp(logs) / len(lists)):
        found[tuple(np.flatnonzero(mask).tolist())] += weight
    expected = {m: p for m, p in chances.items() if 1 in m and 3 not in m and len(m) <= 3 and p}
    assert found == pytest.approx(expected, rel=0.06, abs=1e-3)


def test_undoing_a_partial_removal_follows_bayes(small):
    stage, chances = small
    posterior = {m: p * 0.3 ** len(m) for m, p in chances.items() if 1 in m}
    partial = Recipes.from_masks(NAMES, np.tile(np.arange(5) == 1, (10_000, 1)))
    picks = conditioning.complete(
        stage, partial, conditioning.Given(*np.zeros((2, 5), bool)), None, stream(0), removed=0.3
    )
    assert total_variation(stage.recipes(picks), posterior) < 0.025
