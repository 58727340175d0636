"""The departures of `paper-regularised`, against sums over all eight states of three ingredients."""

from itertools import product

import numpy as np
import pytest
import torch

from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Recipes
from burgerctl.engine.flips import BitFlipProcess
from burgerctl.engine.ornstein_uhlenbeck import OrnsteinUhlenbeck
from burgerctl.engine.paper.mask import PaperMask
from burgerctl.engine.paper.score import PaperScore
from burgerctl.engine.stage import TrainingSet

pytestmark = pytest.mark.usefixtures("no_gradients")
STATES = torch.tensor(list(product([0.0, 1.0], repeat=3)), dtype=torch.float64)
SMALL = {"width": 8, "layers": 2, "steps": 1, "batch": 1, "learning_rate": 1, "diffusion_steps": 6}


def joints(process, data, step):
    """p(x_0, x_t) and p(x_{t-1}, x_t), as 8 × 8 tables from the chain's full matrices."""
    flips = (STATES[:, None] != STATES).sum(2).double()
    with_clean = data.diag()
    for beta in process.beta[:step]:
        matrix = beta**flips * (1 - beta) ** (3 - flips)
        with_previous, with_clean = with_clean.sum(0)[:, None] * matrix, with_clean @ matrix
    return with_clean, with_previous


def presence(joint):
    """The chance of each ingredient in the earlier state, given each later one."""
    return (joint / joint.sum(0)).T @ STATES


@pytest.mark.parametrize("step", [1, 2, 6])
def test_the_exact_step_is_that_of_the_reversed_chain_and_the_papers_is_not(step):
    process = BitFlipProcess(np.linspace(0.02, 0.2, 6))
    data = torch.tensor([0.05, 0, 0.1, 0, 0.15, 0, 0.3, 0.4], dtype=torch.float64)
    clean, previous = map(presence, joints(process, data, step))
    torch.testing.assert_close(process.mean_posterior(STATES, clean, step), previous, rtol=0, atol=1e-12)
    assert (process.posterior(STATES, clean, step) - previous).abs().max() > 0.01


@pytest.mark.parametrize("step", [1, 6])
def test_before_training_the_mask_is_exact_for_independent_ingredients(step):
    config = Hyperparameters(**SMALL, beta_min=0.04, beta_max=0.4, own_bit=True)
    stage = PaperMask("abc", 0, config)
    masks = np.array(list(product([1], [1, 0], [1, 0, 0, 0])), bool)
    stage.prepare(TrainingSet(Recipes.from_masks("abc", masks), np.zeros((8, 0)), np.zeros((8, 0))))
    data = torch.tensor([(masks == state).all(1).mean() for state in STATES.numpy()])
    expected = presence(joints(stage.process, data, step)[0]).float()
    torch.testing.assert_close(stage.denoiser()(STATES.float(), step), expected, rtol=0, atol=1e-4)


def test_before_training_the_score_is_that_of_a_standard_normal():
    stage = PaperScore("abc", 0, Hyperparameters(**SMALL, gaussian_skip=True))
    w, (_, variance) = (
        torch.tensor([[-2.0, 0.5, 1.0]]),
        OrnsteinUhlenbeck(beta_start=0.001, beta_end=3, steps=6).moments(0.5),
    )
    score = stage(torch.ones(1, 3), w, torch.full((1, 1), 0.5)) / -(variance**0.5)
    torch.testing.assert_close(score, -w)


def with_random_weights(stage):
    generator = torch.Generator().manual_seed(0)
    for parameter in stage.parameters():
        parameter.normal_(std=0.4, generator=generator)
    return stage


@pytest.mark.parametrize("own_bit", [False, True])
@pytest.mark.parametrize("step", [1, 4, 6])
def test_the_mask_samples_with_the_network_that_was_trained(own_bit, step):
    config = Hyperparameters(**SMALL, beta_min=0.04, beta_max=0.4, own_bit=own_bit)
    stage = with_random_weights(PaperMask("abc", 0, config))
    trained = stage(STATES.float(), torch.full((8,), step)).sigmoid()
    torch.testing.assert_close(stage.denoiser()(STATES.float(), step), trained)


@pytest.mark.parametrize("gaussian_skip", [False, True])
@pytest.mark.parametrize("step", [1, 4, 6])
def test_the_score_samples_with_the_network_that_was_trained(gaussian_skip, step):
    stage = with_random_weights(PaperScore("abc", 0, Hyperparameters(**SMALL, gaussian_skip=gaussian_skip)))
    present, w, t = STATES.bool(), torch.linspace(-2, 2, 24).view(8, 3), stage.process.time(step)
    trained = stage(present.float(), w, torch.full((8, 1), t)) / -(stage.process.moments(t)[1] ** 0.5)
    score = stage.score_function(Recipes.from_masks("abc", present.numpy()))
    torch.testing.assert_close(score(w[present][:, None], t)[:, 0], trained[present])
