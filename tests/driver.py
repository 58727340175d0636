"""Running the real command line, in this process or in another."""

import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import pytest

from burgerctl.cli.app import run

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-m", "burgerctl"]
DATA = Path(os.environ.get("BURGERCTL_DATA", ROOT / "../shared/data")).resolve()
ON_PATH = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


@dataclass
class Result:
    """The exit status and the output of one command."""

    status: int
    out: bytes
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def recipes(self):
        return [record["ingredients"] for record in self.records]

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def text(self):
        return self.out.decode()


def lines(records):
    """The records as JSON Lines."""
    return "".join(json.dumps(record) + "\n" for record in records).encode()


def attempt(*arguments, stdin=b""):
    """Run a command in this process, whether or not it succeeds. `stdin` is bytes, text or records."""
    with tempfile.TemporaryFile() as input_file, tempfile.TemporaryFile("w+") as out:
        input_file.write(
            stdin if isinstance(stdin, bytes) else stdin.encode() if isinstance(stdin, str) else lines(stdin)
        )
        input_file.seek(0)
        err = io.StringIO()
        with (
            open(input_file.fileno(), closefd=False) as reader,
            mock.patch.multiple(sys, stdin=reader, stdout=out, stderr=err),
        ):
            status = run([str(argument) for argument in arguments])
        out.seek(0)
        return Result(status, out.buffer.read(), err.getvalue())


def burgerctl(*arguments, stdin=b""):
    """Run a command that must succeed."""
    result = attempt(*arguments, stdin=stdin)
    assert result.status == 0, result.err
    return result


def refusal(*arguments, stdin=b"", status=None):
    """Run a command that must fail without printing data, and return its message."""
    result = attempt(*arguments, stdin=stdin)
    assert result.status in ((1, 2) if status is None else (status,)), result.err
    assert result.out == b""
    return result.err


def spawn(*arguments, **options):
    """Start a command in another process."""
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **options)


def lighten_calibration():
    """Calibrate on a fraction of the usual samples, which is enough for the tests' few ingredients."""
    from burgerctl.engine.fast import mask, score

    score._CALIBRATION_ENTRIES = 150_000
    mask._CALIBRATION = [(3, False, 1)] * 2 + [(4, True, 1)] * 8 + [(3, False, 1)] * 4 + [(8, False, 1)] * 3


def small_blocks():
    """Shrink the blocks, since a brief costs one or two however few recipes it asks for.

    Seeds then give other recipes.
    """
    return mock.patch("burgerctl.engine.fast.mask.FastMask.block_rows", 1024)


@contextmanager
def rough_calibration():
    """Calibrate on very few samples, for a test of training that does not judge them.

    A full calibration would take longer than its few steps.
    """
    with (
        mock.patch("burgerctl.engine.fast.score._CALIBRATION_ENTRIES", 20_000),
        mock.patch("burgerctl.engine.fast.mask._CALIBRATION", [(1, True, 1), (1, False, 1)]),
    ):
        yield


def real(name):
    """The path of a file of real data. The test is skipped if it is missing."""
    if not (DATA / name).exists():
        pytest.skip(f"needs {name} under BURGERCTL_DATA; checkpoints/README.md says where to get it")
    return DATA / name


def tool(name):
    """The path of a program. If it is missing the test is skipped, or fails where tools are required."""
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if path is None:
        give_up = pytest.fail if os.environ.get("BURGERCTL_TEST_TOOLS") == "required" else pytest.skip
        give_up(f"needs {name}")
    return path
