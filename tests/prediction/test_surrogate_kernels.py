"""The kernels of stored predictors against the plain arithmetic: compiled, and as Python."""

import numpy as np
import pytest

from burgerctl.prediction.mathematics import kernels
from burgerctl.prediction.mathematics.ensemble import Members
from burgerctl.prediction.mathematics.gaussian_process import GaussianProcess, Kernel
from burgerctl.prediction.mathematics.trees import boosted_trees, extra_trees

RNG = np.random.default_rng(0)
X, NEW = RNG.normal(size=(150, 3)), 2 * RNG.normal(size=(61, 3))
Y = np.sin(X[:, 0]) + X[:, 1] + 0.1 * RNG.normal(size=150)


def members(noise, length=2.0):
    kernel = Kernel(length * np.array([0.5, 1, 2.5]), np.array([0.8, 0.2, noise, noise]))
    process = GaussianProcess.fit(kernel, X, Y, np.arange(150), RNG)
    return Members(process, extra_trees(X, Y, 4, 0), boosted_trees(X, Y, 5, 0))


@pytest.mark.slow
@pytest.mark.parametrize("rows", [61, 2])
def test_kernels_predict_as_the_plain_members_do(monkeypatch, rows):
    plain = members(0.02)
    fast = kernels.compiled(plain)
    assert type(fast.process) is kernels.CompiledProcess
    assert type(fast.boosted) is kernels.CompiledTrees
    if rows == 2:
        for name in ("_descend", "_posterior"):
            monkeypatch.setattr(kernels, name, getattr(kernels, name).__wrapped__)
    for ours, theirs in zip(fast.predict(NEW[:rows]), plain.predict(NEW[:rows])):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_a_row_gets_the_same_bits_in_any_batch():
    fast = kernels.compiled(members(0.02))
    assert np.array_equal(fast.predict(NEW)[:-2, 30:33], fast.predict(NEW[30:33])[:-2])


def test_a_process_whose_weights_cancel_stays_in_double_precision():
    assert type(kernels.compiled(members(1e-9, length=30)).process) is GaussianProcess
