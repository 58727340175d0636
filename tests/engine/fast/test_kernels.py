"""The kernels against plain torch: compiled, and as Python, where numpy checks every index."""

import numpy as np
import pytest
import torch

from burgerctl.compiled import layers
from burgerctl.compiled.lanes import broadcast
from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Recipes
from burgerctl.data.settings import SettingRange
from burgerctl.engine.fast.kernels import flow, sparse, walk
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.fast.reference.mask import PlainMask
from burgerctl.engine.fast.reference.score import PlainScore
from burgerctl.engine.fast.score import FastScore, signal
from burgerctl.engine.settings.learner import SettingsLearner
from burgerctl.engine.settings.stage import SettingsStage
from burgerctl.engine.stage import GuidanceTarget, TrainingSet
from burgerctl.engine.training import build_seeded
from burgerctl.laws import budget, budget_kernel
from burgerctl.machine.workers import stream

pytestmark = pytest.mark.usefixtures("no_gradients")
NETWORKS = pytest.mark.parametrize(
    ("n", "width", "depth", "guidance", "rows"),
    [
        (146, 96, 2, None, 300),
        (7, 1, 1, None, 50),
        (33, 17, 3, 2.5, 100),
        (4096, 40, 2, 1, 30),
        (19, 5, 2, 2, 4),
    ],
)


def torch_and_kernel(learner, kind, n, width, depth, *more):
    """A random network in torch, and the same without."""
    config = Hyperparameters(width=width, layers=depth, steps=1, batch=1, learning_rate=1)
    names = [f"i{i}" for i in range(n)]
    plain, fast, rng = (
        build_seeded(lambda: learner(names, 1, config, *more), 0),
        kind(names, 1, config, *more),
        stream(1),
    )
    plain.place(torch.device("cpu"))
    plain.conditions.fit(rng.random((50, 1)))
    for name, tensor in plain.state_dict().items():
        if tensor.is_floating_point():
            tensor += torch.from_numpy(
                rng.normal(0, 0.3 if "correction" in name else 0.5 / width**0.5, tensor.shape)
            )
    if kind is FastMask:
        plain.shares["sizes"][[1, 3, 5]], plain.shares["prevalence"][2] = 1 / 3, 1
    if kind is SettingsStage:
        plain.scales["spreads"][:] = 1
    fast.load(plain.arrays())
    return plain, fast


@pytest.fixture(autouse=True)
def _as_python_if_small(request, monkeypatch):
    if getattr(request.node, "callspec", None) and request.node.callspec.params.get("rows") == 4:
        for module, name in ((walk, "_walk"), (flow, "_flow")):
            monkeypatch.setattr(module, name, getattr(module, name).__wrapped__)


@NETWORKS
def test_the_walk(n, width, depth, guidance, rows):
    (plain, fast), rng = torch_and_kernel(PlainMask, FastMask, n, width, depth), stream(2)
    target, sizes = guidance and GuidanceTarget(np.array([0.7]), guidance), rng.integers(0, 6, rows)
    uniform, allowed = rng.random((5, rows), np.float32), rng.uniform(0.5, 2, n) * (np.arange(n) != 4)
    free, expected = (stage.walk(sizes, uniform, target, with_chance=True) for stage in (fast, plain))
    same = (free.picks == expected.picks).all(0)
    assert same.mean() > 0.9
    assert ((free.picks >= 0).sum(0) == sizes).all()
    assert 2 not in free.picks
    np.testing.assert_allclose(free.log_chance[same], expected.log_chance[same], atol=1e-4)
    begin = rng.integers(0, sizes + 1)
    given = np.where(np.arange(5)[:, None] <= begin, free.picks, -1)
    steered, expected = (
        stage.walk(
            sizes, 1 - uniform, target, given=given, span=(begin, sizes), allowed=allowed, with_chance=True
        )
        for stage in (fast, plain)
    )
    same = (steered.picks == expected.picks).all(0)
    assert same.mean() > 0.9
    assert 4 not in steered.picks[given < 0]
    np.testing.assert_allclose(np.array(steered[1:])[:, same], np.array(expected[1:])[:, same], atol=1e-4)


@NETWORKS
def test_the_flow(n, width, depth, guidance, rows):
    (plain, fast), rng = torch_and_kernel(PlainScore, FastScore, n, width, depth), stream(2)
    amounts = np.where(rng.random((rows, n)) < 0.2, 1, np.nan)
    lists = Recipes.from_masks(fast.names, rng.random((rows, n)) < 4 / n, amounts)
    arguments = (
        lists,
        rng.standard_normal(len(lists.indices)),
        signal(1, 3),
        guidance and GuidanceTarget(np.array([0.7]), guidance),
    )
    path = fast.reverse(*arguments, every=True)
    assert np.abs(path[-1] - path[0]).max() > 0.01
    np.testing.assert_allclose(path, plain.reverse(*arguments, every=True), rtol=1e-3, atol=1e-4)
    assert np.array_equal(fast.reverse(*arguments), path[-1:])


def test_sampling_follows_the_flow_that_training_sees():
    (plain, _), rng = torch_and_kernel(PlainScore, FastScore, 9, 8, 3), stream(2)
    lists = Recipes.from_masks(plain.names, rng.random((20, 9)) < 0.4)
    offsets, rows, indices = map(torch.from_numpy, (lists.offsets, lists.rows, lists.indices))
    z, features = torch.from_numpy(rng.standard_normal(len(rows), "f")), torch.ones(1, plain.conditions.width)
    known, terms = z > 0.5, [(3.0, features), (-2.0, 0 * features)]
    expected = sum(w * plain.network(rows, indices, known, z, torch.full((20,), 0.6), f) for w, f in terms)
    flow = plain.network.guided_flow(offsets, rows, indices, known, terms)
    np.testing.assert_allclose(flow(z, 0.6), expected, atol=1e-4)


def test_settings_are_drawn_by_the_chances_that_were_learned():
    rng = stream(0)
    setting_ranges, codes = zip(
        SettingRange.of("oven", rng.normal(size=40).tolist(), False),
        SettingRange.of("air", list("abcd") * 10, False),
    )
    plain, fast = torch_and_kernel(SettingsLearner, SettingsStage, 5, 9, 2, setting_ranges)
    recipes, codes = (
        Recipes.from_masks(fast.names, np.ones((40, 5), bool), rng.random((40, 5))),
        np.transpose(codes),
    )
    drawn, log_chances = fast.sample(recipes, np.stack([codes, codes]), None, rng.random((40, 2, 2)))
    assert np.array_equal(drawn, codes)
    assert -log_chances.mean() == pytest.approx(
        float(plain.loss(TrainingSet(recipes, np.full((40, 1), np.nan), codes), rng)), abs=0.01
    )


@pytest.mark.parametrize("uniform", [0.0, 1 - 2**-24])
def test_no_ingredient_is_added_twice_at_the_ends_of_the_random_range(burger, uniform):
    picks = burger.mask.walk(np.full(3, 146), np.full((146, 3), uniform, np.float32), None).picks
    assert sorted(picks[:, 0]) == list(range(146))


def test_the_tables_of_openings_change_no_pick(burger, monkeypatch):
    tabulated = burger.mask.sample(stream(0), 4000)
    monkeypatch.setattr(walk, "_MAX_OPENING_CELLS", 0)
    (untabulated := FastMask(burger.ingredients, 0, burger.mask.config)).load(burger.mask.arrays())
    assert np.array_equal(untabulated.sample(stream(0), 4000).indices, tabulated.indices)


def test_the_exponential():
    for x in np.linspace(-119, 119, 501, dtype=np.float32):
        assert layers.exp2(broadcast(x))[0] == pytest.approx(2.0 ** float(x), rel=3e-7)


@pytest.mark.parametrize(
    "damage", [{"network.embedding": np.zeros((3, 3), np.float32)}, {"network.common": np.full(63, 146)}]
)
def test_weights_that_would_lead_a_kernel_astray_are_refused(burger, damage):
    with pytest.raises(ValueError, match="its"):
        FastMask(burger.ingredients, 0, burger.mask.config).load(burger.mask.arrays() | damage)


def test_dead_units_are_dropped_and_change_no_chance():
    plain, fast = torch_and_kernel(PlainMask, FastMask, 30, 40, 3)
    for layer, first in zip((*plain.network.hidden, plain.network.last), (0, 10, 5)):
        layer.weight[:, first : first + 26] = 1e-8
    fast.load(plain.arrays())
    assert fast.solver(None).width == 16
    sizes, uniform = np.full(50, 5), stream(2).random((5, 50), np.float32)
    actual = fast.walk(sizes, uniform, None, with_chance=True)
    expected = plain.walk(sizes, None, None, given=actual.picks, with_chance=True)
    np.testing.assert_allclose(actual.log_chance, expected.log_chance, atol=1e-4)


def test_the_budgets_kernel_is_its_reference(monkeypatch):
    rng = stream(0)
    masks = rng.random((60, 50)) < rng.random((60, 1))
    recipes = Recipes.from_masks([f"i{i}" for i in range(50)], masks, rng.uniform(1, 9, masks.shape))
    tied, free = rng.random((2, len(recipes.indices))) < [[0.2], [0.9]]
    prices = rng.uniform(0.01, 0.1, (2, 50))
    budgets = 1.2 * recipes.sum_rows(prices[tied * 1, recipes.indices] * recipes.amounts)
    arguments = recipes, prices, rng.uniform(0.1, 1, 50), tied, free, budgets
    amounts = budget_kernel.spend_by_kernel(*arguments)
    assert np.array_equal(amounts[tied | ~free], recipes.amounts[tied | ~free])
    is_long = recipes.sizes > 8
    costs = recipes.sum_rows(prices[tied * 1, recipes.indices] * amounts)
    np.testing.assert_allclose(costs[is_long], budgets[is_long], rtol=1e-4)
    np.testing.assert_allclose(budget.spend(*arguments), amounts, rtol=1e-5)
    monkeypatch.setattr(budget_kernel, "_spend", budget_kernel._spend.__wrapped__)
    np.testing.assert_allclose(budget_kernel.spend_by_kernel(*arguments), amounts, rtol=1e-5)


def test_picks_become_sorted_lists_with_the_staples():
    _, stage = torch_and_kernel(PlainMask, FastMask, 70, 4, 1)
    lists = stage.recipes(np.array([[69, -1, 31], [0, -1, -1]]))
    assert lists.offsets.tolist() == [0, 3, 4, 6]
    assert lists.indices.tolist() == [0, 2, 69, 2, 2, 31]


@pytest.mark.parametrize("is_wide", [False, True])
def test_the_products_for_either_size_of_register(monkeypatch, is_wide):
    for module in (layers, sparse):
        monkeypatch.setattr(module, "has_wide_registers", lambda: is_wide)
    rng = stream(0)
    x, out = rng.normal(size=(6, 80)).clip(0).astype("f"), np.zeros((6, 240), "f")
    weight, base = rng.normal(size=(240, 80)), rng.normal(size=out.shape).astype("f")
    sparse.sparse_matmul(x, layers.to_panels(weight, sparse.PANEL).reshape(1, -1), 0, base, out)
    np.testing.assert_allclose(out, base + x @ weight.T, atol=1e-4)
    lower, out = np.tril(weight[:80]), np.zeros((6, 80), "f")
    layers.matmul(x, layers.to_panels(lower.T), 0, True, out)
    np.testing.assert_allclose(out, x @ lower, atol=1e-4)
