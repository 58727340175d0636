"""The GPU's way of sampling, run on the stand-in and held to the kernels."""

import gzip
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import burgerctl as api
from burgerctl.data.arrays import namespace, to_host
from burgerctl.data.names import ExactNames
from burgerctl.data.settings import SettingRange
from burgerctl.engine.fast.reference.mask import PlainMask
from burgerctl.formats.records.jsonl_out import lines_on_device, plain_lines
from burgerctl.machine.workers import stream
from burgerctl.sampling import candidates
from burgerctl.sampling.candidates import as_records
from burgerctl.sampling.planning import plan_sampling
from tests.driver import burgerctl, rough_calibration
from tests.gpu.stand_in import GPU, a_gpu, small_gpu_blocks
from tests.models.test_sites import perovskites

pytestmark = pytest.mark.usefixtures("no_gradients", "quick_briefs")
ROUTES = {"sinter": ("argon", 900, 1200), "calcine": ("air", 500, 700)}


@pytest.fixture
def gpu():
    with a_gpu() as traffic, small_gpu_blocks(1024):
        yield traffic


@pytest.fixture
def torch_for_a_gpu():
    """The same path without the stand-in's rules, which is much quicker."""
    choose = lambda name, *_: "cpu:0" if name == "cuda" else "cpu"  # noqa: E731
    with mock.patch("burgerctl.models.model.choose_device", choose), small_gpu_blocks(1024):
        yield


class MirroredStream:
    """numpy's own numbers, sent to the stand-in."""

    device = GPU

    def __init__(self, host):
        self.host = host

    def __getattr__(self, name):
        return lambda *given, **named: namespace(self).asarray(getattr(self.host, name)(*given, **named))


def mortars(n=300):
    """The water is within a sharp ratio to the cement, and the route decides the gas and whether to heat."""
    rng, records = np.random.default_rng(0), []
    for route in rng.choice([*ROUTES, "mill"], n).tolist():
        cement, settings = rng.uniform(100, 500), {"gas": "air"}
        if route in ROUTES:
            gas, low, high = ROUTES[route]
            settings = {"heat": int(rng.integers(low, high)), "gas": gas}
        mix = {"cement": cement, "water": cement * rng.choice([0.4, 0.5]), "sand": rng.uniform(500, 900)}
        mix |= {"ash": rng.uniform(10, 90)} if rng.random() < 0.5 else {}
        amounts = {name: round(amount) for name, amount in mix.items()}
        records.append({"ingredients": amounts, "settings": settings | {"route": route}, "unit": "kg"})
    return records


@pytest.fixture(scope="module")
def mortar(shared_folder):
    def train(folder):
        with rough_calibration(), torch.enable_grad():
            api.train(mortars(), folder, steps=20, seed=0, threads=1)

    return shared_folder("mortar", train)


def sent(recipes, xp):
    return api.Recipes(recipes.names, *map(xp.asarray, (recipes.offsets, recipes.indices, recipes.amounts)))


def draw_both(model, brief, change=lambda score: None):
    """The same random numbers through the kernels, and through the device's path."""
    host = plan_sampling(api.load(model, device="cpu"), brief, 0)
    device = replace(host, model=api.load(model, device="cuda"))
    for plan in (host, device):
        change(plan.model.score)
    lists, log_weights = candidates.draw_lists(host, stream(0), 400)
    device_lists, device_weights = candidates.draw_lists(device, MirroredStream(stream(0)), 400)
    is_same = (lists.masks() == device_lists.to_host().masks()).all(1)
    assert is_same.mean() > 0.97
    np.testing.assert_allclose(to_host(device_weights)[is_same], log_weights[is_same], atol=0.01)
    # One other pick would shift the noise of all later amounts.
    xp = device_lists.xp
    with mock.patch.object(candidates, "draw_lists", return_value=(sent(lists, xp), xp.asarray(log_weights))):
        drawn = candidates.draw(device, (None, MirroredStream(stream(1))), 400)
    assert drawn.recipes.amounts.is_meta
    return candidates.draw(host, (stream(0), stream(1)), 400), drawn.to_host(), host


def assert_alike(expected, actual):
    """Single precision decides a few ties and last digits otherwise."""
    tables = [np.c_[np.nan_to_num(c.recipes.dense()), c.covariates] for c in (expected, actual)]
    assert np.isclose(*tables, rtol=2e-3, equal_nan=True).all(1).mean() > 0.97
    assert np.isclose(*tables, rtol=0, atol=0, equal_nan=True).mean() > 0.97
    assert np.mean(expected.passed == actual.passed) > 0.98
    assert np.isclose(expected.log_weights, actual.log_weights, atol=0.01).mean() > 0.98


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "brief"),
    [
        ("burger", api.Brief()),
        ("burger", api.Brief(total=("kcal", 500), step={"bun": 5}, where=["protein>=25"])),
        ("burger", api.Brief(total=300, step=5, where=["count()<=9"])),
        ("burger", api.Brief(require={"mushroom": None, "bun": 60})),
        ("burger", api.Brief(require=["egg"], where=["egg + bun = 120"])),
        ("burger", api.Brief(diet="vegan", exclude=["salt"])),
        ("burger", api.Brief.read("serving")),
        ("superconductors", api.Brief(targets={"Tc": 90})),
        ("superconductors", api.Brief()),
        ("superconductors", api.Brief(require={"Sr": 0.15}, step=0.05)),
        ("superconductors", api.Brief(require={"Cu": 23.08}, total=100)),
    ],
)
def test_the_same_noise_gives_the_kernels_recipes(gpu, model, brief):
    assert_alike(*draw_both(model, brief)[:2])


@pytest.mark.slow
def test_a_steered_brief_gives_the_kernels_recipes_and_weights(gpu):
    expected, actual, plan = draw_both("burger", api.Brief(where=["fiber>=70", "protein>=90"]))
    assert plan.tilt is not None
    assert_alike(expected, actual)


@pytest.mark.slow
@pytest.mark.parametrize("brief", [api.Brief(), api.Brief(settings={"gas": "air"}, where=["heat>=600"])])
def test_ratios_and_linked_settings_are_the_kernels(gpu, mortar, brief):
    expected, actual, plan = draw_both(mortar, brief)
    assert plan.model.score.ratios.exist
    assert plan.model.settings_stage.links.pairs
    assert_alike(expected, actual)


def test_a_shared_correlation_is_the_kernels(gpu):
    def correlate(score):
        score.whitening["shared"][:] = 0.5

    assert_alike(*draw_both("burger", api.Brief(), correlate)[:2])


@pytest.mark.slow
@pytest.mark.parametrize("brief", [api.Brief(), api.Brief(require=["egg"], where=["protein>=30"])])
def test_with_its_own_noise_the_samples_are_the_kernels_but_for_chance(torch_for_a_gpu, brief):
    actual, kernels = (
        api.sample(16_000, model=api.load(device=name), brief=brief, seed=0) for name in ("cuda", "cpu")
    )
    shares = np.array([recipes.counts() / len(recipes) for recipes in (actual, kernels)])
    assert np.abs(np.diff(shares, axis=0) / np.sqrt(shares.sum(0) / 16_000 + 1e-12)).max() < 4
    assert stats.ks_2samp(actual.sizes, kernels.sizes).pvalue > 0.01
    for common in np.argsort(-shares[0])[:6]:
        assert stats.ks_2samp(*(r.amounts[r.indices == common] for r in (actual, kernels))).pvalue > 0.001


@pytest.mark.slow
def test_formulas_are_printed_from_the_device_and_shards_add_up(gpu):
    flags = "sample", "--model", "superconductors", "--n", 900, "--seed", 1, "--device", "cuda"
    whole = burgerctl(*flags)
    assert b"".join(burgerctl(*flags, "--shard", f"{i}/2").out for i in range(2)) == whole.out
    counts = np.array([count for formula in whole.recipes for count in formula.values()])
    assert np.mean(counts == counts.round(3)) > 0.98


@pytest.mark.slow
def test_sites_are_learned_and_tuned_on_the_device(gpu):
    formulas = [{"ingredients": record["ingredients"]} for record in perovskites(40)]
    with rough_calibration(), torch.enable_grad():
        api.train(formulas, "base", steps=2, seed=0, threads=1, device="cuda")
        assert api.train(formulas, "tuned", from_model="base", steps=2, seed=0, device="cuda").has_sites


AMOUNTS = st.one_of(st.floats(1e-15, 1e15), st.floats(1e-8, 1e8).map(lambda x: float(f"{x:.4g}")))
CODES = st.tuples(st.floats(allow_infinity=False), st.sampled_from([0, 1, np.nan]))


@given(
    names=st.lists(st.text(min_size=1), min_size=3, max_size=3, unique=True),
    rows=st.lists(
        st.tuples(st.integers(1, 7), st.tuples(AMOUNTS, AMOUNTS, AMOUNTS), CODES), min_size=1, max_size=6
    ),
    first=st.sampled_from([0, 9_998, 99_999_998, 100_009_999, 10**15 - 9]),
    has=st.tuples(st.booleans(), st.booleans(), st.booleans(), st.booleans()),
)
def test_the_devices_text_is_the_hosts(names, rows, first, has):
    has_amounts, has_settings, has_unit, keeps_case = has
    bits, amounts, codes = map(np.array, zip(*rows))
    names = ExactNames(names) if keeps_case else tuple(names)
    recipes = api.Recipes.from_masks(
        names, bits[:, None] >> np.arange(3) & 1 > 0, amounts if has_amounts else None
    )
    settings = [SettingRange('h"eat'), SettingRange("gas", ("air", "a\\r"))] if has_settings else []
    codes, keys = codes + 0.0, {"unit": "µg"} if has_unit else {}
    xp = namespace(torch.zeros(0))
    text = to_host(lines_on_device(sent(recipes, xp), first, settings, xp.asarray(codes), keys)).tobytes()
    assert text == plain_lines(as_records(recipes, codes, settings, keys).numbered(first))


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--with", "ash", "--where", "sand>=700"], ["--masks-only"]])
def test_every_format_length_and_shard_gives_the_same_recipes(torch_for_a_gpu, mortar, flags):
    def sample(*more):
        return burgerctl("sample", "--model", mortar, "--seed", 1, "--device", "cuda", *flags, *more)

    whole = sample("--n", 2500)
    assert [record["id"] for record in whole.records] == list(range(2500))
    assert whole.out.startswith(sample("--n", 7).out)
    assert b"".join(sample("--n", 2500, "--shard", f"{k}/3").out for k in range(3)) == whole.out
    sample("--n", 2500, "-o", "out.jsonl.gz")
    assert gzip.decompress(Path("out.jsonl.gz").read_bytes()) == whole.out
    sample("--n", 2500, "-o", "out.safetensors")
    assert burgerctl("convert", "out.safetensors").records == whole.records
    assert len(sample("--n", 2500, "--format", "csv").out.splitlines()) == 2501


def test_the_function_gives_what_the_command_prints(gpu):
    printed = burgerctl("sample", "--n", 30, "--seed", 1, "--device", "cuda").records
    assert list(api.sample(30, model=api.load(device="cuda"), seed=1)) == printed


def test_masks_only_gives_the_very_lists(torch_for_a_gpu):
    flags = "sample", "--n", 500, "--seed", 1, "--device", "cuda"
    assert [list(r) for r in burgerctl(*flags).recipes] == burgerctl(*flags, "--masks-only").recipes


def test_running_out_of_memory_changes_no_recipe(torch_for_a_gpu, monkeypatch):
    flags = "sample", "--n", 5000, "--seed", 1, "--device", "cuda"
    expected, sample, calls = burgerctl(*flags).out, PlainMask.sample, []

    def cramped(*arguments):
        calls.append(lists := sample(*arguments))
        if len(calls) == 2:
            raise torch.OutOfMemoryError
        return lists

    monkeypatch.setattr(PlainMask, "sample", cramped)
    assert burgerctl(*flags).out == expected
    assert len(calls) == 6


def test_tensor_float_is_set_for_the_run_and_restored(torch_for_a_gpu):
    def is_set(_=None):
        matmul = torch.backends.cuda.matmul
        return matmul.fp32_precision == "tf32" if hasattr(matmul, "fp32_precision") else matmul.allow_tf32

    for precision, expected in (("auto", True), ("float32", False)):
        assert list(api.load(device="cuda", precision=precision).run(is_set, [0], 1)) == [expected]
        assert not is_set()


@pytest.mark.slow
def test_a_search_runs_on_the_cpu_whatever_the_device(gpu):
    flags = "sample", "--model", "superconductors", "--near", "MgB2", "--n", 20, "--seed", 1, "--device"
    there = burgerctl(*flags, "cuda")
    assert "runs on the CPU" in there.err
    assert there.out == burgerctl(*flags, "cpu").out
