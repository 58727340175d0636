import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.driver import ROOT, burgerctl


@pytest.mark.slow
def test_a_wheel_built_from_the_source_archive_works_in_a_new_environment(tmp_path):
    """The new environment borrows this one's libraries, but not its editable burgerctl."""
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "-o", "dist", ROOT], check=True, capture_output=True
    )
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "new"], check=True)
    pip = [
        sys.executable,
        "-m",
        "pip",
        "--python",
        "new/bin/python",
        "install",
        "-q",
        "--no-deps",
        "--no-index",
    ]
    subprocess.run([*pip, *Path("dist").glob("*.whl")], check=True)
    (site,) = Path("new").glob("lib/*/site-packages")
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))

    def installed(*arguments):
        return subprocess.check_output(
            [tmp_path / "new/bin/burgerctl", *arguments], cwd=os.sep, stdin=subprocess.DEVNULL
        )

    flags = "sample", "--seed", "1", "--total", "kcal=500"
    assert installed(*flags) == burgerctl(*flags).out
    assert json.loads(installed("discover", "--space", "mask"))["target"] == "Cheese Sandwich"
    for name in (
        "py.typed",
        "shipped/checkpoints/burger-paper/score.safetensors",
        "shipped/checkpoints/burger-paper-regularised/mask.safetensors",
        "shipped/recipes/slurm/submit.sh",
    ):
        assert (site / "burgerctl" / name).exists()
