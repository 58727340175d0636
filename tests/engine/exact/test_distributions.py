import math
from itertools import product

import numpy as np
import pytest
import torch
from scipy import integrate, stats

from burgerctl.engine.exact import discovery, distributions
from burgerctl.engine.flips import BitFlipProcess
from burgerctl.engine.ornstein_uhlenbeck import OrnsteinUhlenbeck, mixture_score

STATES = torch.tensor(list(product([0.0, 1.0], repeat=4)), dtype=torch.float64)
MASKS = STATES[[3, 3, 9, 14]]
BURGERS = torch.tensor([[0, 0, -1.0], [0, 0, 0]], dtype=torch.float64)


def matrix(beta):
    flips = (STATES[:, None] != STATES).sum(2).double()
    return beta**flips * (1 - beta) ** (4 - flips)


@pytest.mark.parametrize("beta", [1e-6, 0.03, 0.5, 0.9])
@pytest.mark.parametrize("target", [0, 3, 7])
def test_mask_chances_equal_the_absorbing_chain(beta, target):
    free = distributions.tabulated(MASKS)
    unseen, absorbed = free.clone(), 0.0
    for step in range(41):
        free, unseen = (matrix(beta) @ p if step else p for p in (free, unseen))
        absorbed, unseen[target] = absorbed + float(unseen[target]), 0
    computed = discovery.mask_chances(BitFlipProcess(np.full(40, beta)), MASKS, STATES[target])
    assert computed == pytest.approx((float(free[target]), absorbed), rel=1e-10, abs=0)


def test_reverse_tables_equal_bayes_on_the_full_matrix():
    data, kernel = distributions.tabulated(MASKS), matrix(0.07)
    marginals = [torch.linalg.matrix_power(kernel, t) @ data for t in range(6)]
    expected = distributions.tabulated(STATES[[5]])
    tables = list(distributions.reverse_tables(BitFlipProcess(np.full(5, 0.07)), data, expected, 5))
    for t, table in zip(range(5, 0, -1), tables[1:]):
        expected = (kernel * marginals[t - 1][:, None] / marginals[t]) @ expected
        torch.testing.assert_close(table, expected, rtol=1e-10, atol=0)


def test_the_mixture_score_is_the_gradient_of_the_log_density_and_stays_finite():
    process = OrnsteinUhlenbeck(beta_start=0.1, beta_end=2, steps=100)
    mu, sigma = process.moments(0.4)
    w = torch.linspace(-2, 2, 30, dtype=torch.float64).view(10, 3).requires_grad_()
    (-(w[:, None] - mu * BURGERS).square().sum(2) / (2 * sigma)).logsumexp(1).sum().backward()
    score = mixture_score(process, BURGERS)
    torch.testing.assert_close(score(w.detach().T, 0.4), w.grad.T)
    assert all(score(w.detach().T * 1e15, t).isfinite().all() for t in (0, 1e-300, 1))


@pytest.mark.parametrize("variance", [1e-4, 0.05, 0.2, 4])
def test_the_mixtures_entropy_equals_quadrature(variance):
    def term(x):
        density = stats.norm.pdf(x, [-1, 0], math.sqrt(variance)).mean()
        return -density * math.log(density) if density else 0

    reach = 9 * math.sqrt(variance)
    cheese = integrate.quad(term, -1 - reach, reach, points=[-1, -1 + reach / 2, -reach / 2, 0], limit=200)[0]
    assert distributions.GaussianMixture(BURGERS, variance).entropy() == pytest.approx(
        cheese + math.log(2 * math.pi * math.e * variance), abs=2e-3
    )


def test_p_end_keeps_its_digits_far_in_the_tail():
    process, target = (
        OrnsteinUhlenbeck(beta_start=0.1, beta_end=0.1, steps=100),
        torch.tensor([4.0, -3, 0], dtype=torch.float64),
    )
    mu, sigma = process.moments(1)
    centres, law = (target - mu * BURGERS).numpy(), stats.norm(0, math.sqrt(sigma))
    boxes = [[integrate.quad(law.pdf, c - 0.2, c + 0.2, epsabs=0)[0] for c in row] for row in centres]
    assert discovery.box_end_chance(process, BURGERS, target, 0.2) == pytest.approx(
        np.prod(boxes, 1).mean(), rel=1e-8, abs=0
    )


@pytest.mark.slow
def test_p_path_equals_propagating_a_density_over_the_whole_plane():
    """The first-passage problem solved the long way, for a chance of about 1e-7."""
    process = OrnsteinUhlenbeck(beta_start=0.1, beta_end=0.1, steps=100)
    x, y = (np.arange(*span, 0.005) + 0.0025 for span in ((-0.8, 1.3), (-0.5, 2.3)))
    mu, sigma = process.moments(0.01)
    kernels = (stats.norm.pdf(cells[:, None], mu * cells, math.sqrt(sigma)) * 0.005 for cells in (x, y))
    along_x, along_y = (np.where(kernel < 1e-60, 0, kernel) for kernel in kernels)
    density, absorbed, box = (
        np.outer(*(stats.norm.pdf(cells, 0, math.sqrt(sigma)) * 0.005 for cells in (x, y))),
        0,
        np.ix_(abs(x - 0.3) < 0.2, abs(y - 1.75) < 0.2),
    )
    for _ in range(100):
        absorbed, density[box] = absorbed + density[box].sum(), 0
        density = along_x @ np.where(density < 1e-60, 0, density) @ along_y.T
    computed = discovery.box_path_chance(
        process, torch.zeros(1, 2).double(), torch.tensor([0.3, 1.75]).double(), 0.2
    )
    assert 1e-8 < absorbed < 1e-6
    assert computed == pytest.approx(absorbed, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("target", [[72 / 55 - 1, 120 / 45 - 1, 0], [2.5, 3, 1]])
def test_a_finer_grid_moves_neither_the_quarter_pounder_nor_a_far_target(monkeypatch, target):
    problem = (
        OrnsteinUhlenbeck(beta_start=0.1, beta_end=0.1, steps=100),
        BURGERS,
        torch.tensor(target).double(),
        0.2,
    )
    usual = discovery.box_path_chance(*problem)
    monkeypatch.setattr(discovery, "_node_count", lambda *_: 27)
    assert usual == pytest.approx(discovery.box_path_chance(*problem), rel=1e-3, abs=0)
