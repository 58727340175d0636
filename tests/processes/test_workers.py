"""The bytes of a process depend on its seed, and neither on --n nor on who computes its blocks."""

import cloudpickle
import pytest

from tests.driver import ROOT, burgerctl

PAPER = ROOT / "tests/fixtures/v2/paper"


def run(words, *more, **given):
    return burgerctl(*words.split(), *more, "--seed", 1, **given).out


@pytest.mark.parametrize(
    "command",
    [
        "forward --steps 3",
        "reverse --steps 3",
        "forward --space weights --steps 3",
        "reverse --space weights --steps 3 --path",
        "reverse --model burger --steps 3",
        f"reverse --model {PAPER}",
    ],
)
def test_a_shorter_run_is_the_start_of_a_longer_one(command):
    few, more, many = (run(command, "--n", n) for n in (3, 50, 1100 if "--model" in command else 8200))
    assert few
    assert many.startswith(more)
    assert more.startswith(few)


@pytest.mark.parametrize(
    "command",
    [
        "reverse --space weights --steps 3 --n 2e4",
        "forward --steps 3 --n 2e4 --format csv",
        "forward --space weights --steps 3 --n 2e4 --entropy",
        "reverse --model burger --steps 3 --n 1100 --format safetensors",
        f"reverse --model {PAPER} --n 1100 --entropy",
        "discover --steps 3 --n 5e4",
    ],
)
def test_a_copy_of_the_work_gives_the_same_bytes(monkeypatch, command):
    """A worker process gets the work, and each job, by pickling."""
    expected = run(command, "--threads", 2)

    def sent(value):
        return cloudpickle.loads(cloudpickle.dumps(value))

    def in_a_copy(work, jobs, *_, **__):
        return map(sent, map(sent(work), map(sent, jobs)))

    monkeypatch.setattr("burgerctl.processes.machine.in_parallel", in_a_copy)
    assert run(command) == expected
