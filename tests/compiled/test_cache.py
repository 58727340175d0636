"""Compiled kernels are kept, and survive what clusters do to a cache."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from burgerctl.compiled import cache
from tests.driver import ROOT

PRODUCT = """
import logging, sys, numpy as np
from burgerctl.compiled import processor
from burgerctl.engine.normal_scores import _invert_table
logging.basicConfig(level=logging.INFO)
if sys.argv[1:]:
    triple = processor._host()[0]
    processor._host = lambda: (triple, "generic", "")
knots = np.zeros((2, 1), int)
_invert_table(np.arange(513.0)[None], np.zeros(1, int), np.array([3.0]), np.zeros(1), knots)
print(knots[0, 0], "numba" in sys.modules)
"""


def product(*arguments, **variables):
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    environment |= {"PYTHONPATH": str(ROOT), "TMPDIR": os.getcwd()} | variables
    done = subprocess.run(
        [sys.executable, "-c", PRODUCT, *arguments], env=environment, capture_output=True, text=True
    )
    value, compiled = done.stdout.split()
    assert float(value) == 3
    assert ("compiling kernels" in done.stderr) == (compiled == "True")
    return compiled == "True"


@pytest.mark.slow
def test_a_kernel_is_compiled_once_for_each_processor_and_again_if_damaged():
    assert [product(BURGERCTL_CACHE="kept"), product(BURGERCTL_CACHE="kept")] == [True, False]
    (kernel_file,) = Path("kept").iterdir()
    assert product("another processor", BURGERCTL_CACHE="kept")
    assert not product(BURGERCTL_CACHE="kept")
    kernel_file.write_bytes(kernel_file.read_bytes()[:-9])
    assert product(BURGERCTL_CACHE="kept")
    assert len(list(Path("kept").iterdir())) == 2


@pytest.mark.slow
def test_without_a_writable_home_a_private_temporary_folder_serves(tmp_path):
    assert [product(HOME=os.devnull, TMPDIR=str(tmp_path)) for _ in range(2)] == [True, False]


@pytest.fixture
def no_home(monkeypatch, tmp_path):
    monkeypatch.setenv("BURGERCTL_CACHE", f"{os.devnull}/none")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


@pytest.mark.usefixtures("no_home")
def test_code_that_others_could_have_written_is_not_run(tmp_path):
    assert cache.save("k", b"code")
    assert cache.fetch("k") == b"code"
    (fallback,) = tmp_path.iterdir()
    fallback.chmod(0o777)
    assert cache.fetch("k") is None
    assert not (cache.save("k", b"code"))


@pytest.fixture
def home(monkeypatch, tmp_path):
    for name in ("BURGERCTL_CACHE", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", os.devnull)
    umask = os.umask(0)
    yield tmp_path / ".cache/burgerctl"
    os.umask(umask)


def test_the_usual_cache_is_private_whatever_the_umask_and_is_used_only_while_it_is(home):
    assert cache.save("k", b"code")
    assert home.stat().st_mode & 0o777 == 0o700
    assert (home / "k").stat().st_mode & 0o777 == 0o600
    for path in (home / "k", home):
        assert cache.fetch("k") == b"code"
        path.chmod(0o777)
        assert cache.fetch("k") is None
        path.chmod(0o700)


def test_a_relative_cache_home_is_ignored(home, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", "here")
    assert cache.save("k", b"code")
    assert (home / "k").exists()
    assert not (Path("here").exists())


def test_64_jobs_at_once_see_a_whole_file_or_none(monkeypatch):
    monkeypatch.setenv("BURGERCTL_CACHE", "shared")
    codes = [bytes([job]) * (200_000 + job) for job in range(64)]

    def job(code):
        assert cache.save("k", code)
        return cache.fetch("k")

    with ThreadPoolExecutor(64) as pool:
        assert set(pool.map(job, codes)) <= set(codes)
    assert os.listdir("shared") == ["k"]
