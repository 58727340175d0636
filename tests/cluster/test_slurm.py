import json
import os
import re
import subprocess
import tempfile
from pathlib import Path

import pytest

from burgerctl.formats.stored.shipped import RECIPES
from tests import corpora
from tests.cluster.slurm_node import one_node, until
from tests.driver import ON_PATH, burgerctl, lines

SUBMIT = RECIPES / "slurm/submit.sh"
AWKWARD = "my $(touch sprung) 'data'.jsonl"


@pytest.mark.slurm
def test_the_cpu_chain_survives_a_requeue():
    Path(AWKWARD).write_bytes(lines(corpora.glazes()))
    Path("quick.yaml").write_text(corpora.QUICK)
    # A short folder: the paths of Slurm's sockets must fit in 108 bytes.
    with tempfile.TemporaryDirectory() as folder, one_node(Path(folder)) as slurm:
        jobs = slurm(
            "bash", SUBMIT, "cpu", AWKWARD, "run", N="1.5e6", SHARDS="3", SEED="5", CONFIG="quick.yaml"
        )
        task, note = f"{jobs.split()[3]}_1", Path("run/parts/.00001.jsonl.partial")
        until(lambda: note.exists() and note.stat().st_size > 5_000_000, "shard 1 to be under way")
        slurm("scontrol", "requeue", task)
        until(lambda: "PENDING" in slurm("squeue", "-h", "-j", task, "-o", "%T"), "the requeue")
        slurm("scontrol", "update", f"JobId={task}", "StartTime=now")
        until(lambda: not slurm("squeue", "-h"), "the chain to end")
    log = Path("run/logs/sample-1.log").read_text()
    assert re.search(r"resuming parts/00001.jsonl after [1-9]", log), log
    assert "\x1b" not in log
    whole = burgerctl("sample", "--model", "run/model", "--n", "1.5e6", "--seed", 5).out
    assert b"".join(part.read_bytes() for part in sorted(Path("run/parts").iterdir())) == whole
    one_pass = burgerctl("stats", "--json", "--reference", Path(AWKWARD).resolve(), stdin=whole).json
    assert json.loads(Path("run/stats.json").read_text()) == one_pass
    assert "1,500,000 recipes" in Path("run/report.html").read_text()
    assert not list(Path().rglob("sprung"))


def test_the_gpu_chain_asks_for_gpus_and_is_linked_by_dependencies(tmp_path):
    Path(AWKWARD).touch()
    Path("sbatch").write_text('#!/bin/sh\necho "$DEVICE $*" >> calls\necho "$(wc -l < calls);cluster"\n')
    Path("sbatch").chmod(0o755)
    env = ON_PATH | {"PATH": f"{tmp_path}{os.pathsep}{ON_PATH['PATH']}"}
    subprocess.run(["bash", SUBMIT, "gpu", AWKWARD, "run", "--partition=x"], env=env, check=True)
    train, sample, report = (set(line.split()) for line in Path("run/calls").read_text().splitlines())
    assert {"cuda", "--gres=gpu:1", "--partition=x"} <= train & sample
    assert {"--array=0-63", "--dependency=afterok:1"} <= sample
    assert "--dependency=afterok:2" in report
    assert "--gres=gpu:1" not in report
