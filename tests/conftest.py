import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The workers share the cores, so a thread that spins while it waits holds up the one that it waits for.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

import pytest
import torch
from filelock import FileLock
from hypothesis import HealthCheck, settings

import burgerctl as api
from burgerctl.cli.app import tune_memory
from burgerctl.compiled import availability
from burgerctl.optimisation.backtest import backtest
from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.suggest import suggest
from burgerctl.prediction.mathematics.ensemble import EnsembleSize
from tests import corpora
from tests.driver import burgerctl, lighten_calibration, lines, small_blocks

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=60,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
torch.set_num_threads(1)
tune_memory()
lighten_calibration()
gc.freeze()


def pytest_collection_modifyitems(items):
    """The longest files go first, so that the workers end together."""
    longest = (
        "test_docs.py",
        "test_training.py",
        "test_clauses.py",
        "test_lab_results.py",
        "test_search_space.py",
        "test_preemption.py",
        "test_real_data.py",
        "test_two_burgers.py",
    )
    items.sort(key=lambda item: item.path.name not in longest)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def _kernels_compile():
    """A kernel that fails to compile would otherwise pass its tests, by the plain path."""
    yield
    assert not availability.obstacles


@pytest.fixture(scope="session")
def burger():
    return api.load(device="cpu", precision="float32")


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory, worker_id):
    """Gives a folder by its name, which the first of the workers to ask for it fills."""
    base = tmp_path_factory.getbasetemp()
    base = base if worker_id == "master" else base.parent

    def folder(name, fill):
        with FileLock(base / f"{name}.lock"):
            if not (base / name).exists():
                fill(scratch := tmp_path_factory.mktemp(name))
                scratch.rename(base / name)
        return base / name

    return folder


@pytest.fixture(scope="session")
def glaze(shared_folder):
    """A model of `corpora.glazes`, with its data and config beside it."""

    def train(folder):
        (folder / "data.jsonl").write_bytes(lines(corpora.glazes()))
        (folder / "quick.yaml").write_text(corpora.QUICK)
        for command in ("train-mask", "train-score"):
            flags = "--config", folder / "quick.yaml", "--condition", "gloss", "--seed", 1, "--unit", "%"
            burgerctl(command, folder / "data.jsonl", "-o", folder, *flags)

    return shared_folder("glaze", train)


@pytest.fixture(scope="session")
def salt(shared_folder):
    """A model of `corpora.salts` with a predictor of hardness, and its data beside it."""

    def train(folder):
        (folder / "data.jsonl").write_bytes(lines(corpora.salts()))
        (folder / "quick.yaml").write_text(corpora.QUICK)
        flags = "--config", folder / "quick.yaml", "--property", "hardness", "--seed", 1
        burgerctl("train", folder / "data.jsonl", "-o", folder, *flags)

    return shared_folder("salt", train)


@pytest.fixture
def no_gradients():
    with torch.no_grad():
        yield


@pytest.fixture
def quick_briefs():
    with small_blocks():
        yield


@pytest.fixture
def light_policy(monkeypatch):
    """Smaller models and a shorter search, for a test that does not judge how good a batch is."""
    small = EnsembleSize(extra_trees=8, boosted_trees=8, kernel_rows=100, kernel_evaluations=8, centres=200)
    policy = Policy(
        ensemble_size=small,
        shortlist=100,
        generations=2,
        offspring=300,
        diffusion_samples=256,
    )
    for function in (suggest, backtest):
        defaults = (policy if isinstance(default, Policy) else default for default in function.__defaults__)
        monkeypatch.setattr(function, "__defaults__", tuple(defaults))
