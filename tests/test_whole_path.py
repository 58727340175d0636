"""From a table to judged samples in processes of their own, which calibrate as the shipped command does."""

import json
import subprocess
from pathlib import Path

import pytest

from tests import corpora
from tests.driver import ON_PATH, lines


@pytest.mark.slow
def test_a_fully_calibrated_model_is_like_its_table():
    Path("glazes.jsonl").write_bytes(lines(corpora.glazes()))
    Path("quick.yaml").write_text(corpora.QUICK)
    script = """
        burgerctl train glazes.jsonl --config quick.yaml --seed 1 -o model
        burgerctl sample --model model --n 2e4 --seed 1 | burgerctl stats --model model --json
    """
    done = subprocess.run(["bash", "-euo", "pipefail", "-c", script], env=ON_PATH, capture_output=True)
    assert done.returncode == 0, done.stderr
    comparison = json.loads(done.stdout)["comparison"]
    assert comparison["prevalence_max"] < 1.5
    assert comparison["count_overlap"] > 0.98
    assert comparison["amount_distance"] < 0.08
