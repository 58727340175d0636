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
ENDLESS = "mask: {steps: 10000000, early_stopping: false, weight_decay: 0.1}\n"


@pytest.fixture(scope="module")
def slurm():
    # A short folder: the paths of Slurm's sockets must fit in 108 bytes.
    with tempfile.TemporaryDirectory() as folder, one_node(Path(folder)) as run:
        yield run


def text_of(path):
    return Path(path).read_text() if Path(path).exists() else ""


def drained(slurm):
    until(lambda: not slurm("squeue", "-h"), "the jobs to end")


@pytest.mark.slurm
def test_the_cpu_chain_survives_a_requeue(slurm):
    Path(AWKWARD).write_bytes(lines(corpora.glazes()))
    Path("quick.yaml").write_text(corpora.QUICK)
    jobs = slurm("bash", SUBMIT, "cpu", AWKWARD, "run", N="2e6", SHARDS="2", SEED="5", CONFIG="quick.yaml")
    task, note = f"{jobs.split()[3]}_1", Path("run/parts/.00001.jsonl.partial")
    until(lambda: note.exists() and note.stat().st_size > 1_000_000, "shard 1 to be under way")
    slurm("scontrol", "requeue", task)
    drained(slurm)
    log = Path("run/logs/sample-1.log").read_text()
    assert re.search(r"resuming parts/00001.jsonl after [1-9]", log), log
    assert "\x1b" not in log
    whole = burgerctl("sample", "--model", "run/model", "--n", "2e6", "--seed", 5, "--device", "cpu").out
    assert b"".join(part.read_bytes() for part in sorted(Path("run/parts").glob("[0-9]*"))) == whole
    one_pass = burgerctl("stats", "--json", "--reference", Path(AWKWARD).resolve(), stdin=whole).json
    assert json.loads(Path("run/stats.json").read_text()) == one_pass
    assert "2,000,000 recipes" in Path("run/report.html").read_text()
    assert not list(Path().rglob("sprung"))


@pytest.mark.slurm
def test_auto_shards_among_the_tasks_that_really_run(slurm):
    sample = "burgerctl sample --n 12 --seed 1 --shard auto"
    Path("task").write_text(f'{sample} -o "$1-${{SLURM_ARRAY_TASK_ID:-}}$SLURM_PROCID"')
    inner = "[ $SLURM_PROCID = 0 ] || sbatch --wrap 'bash task inherited'"
    slurm("sbatch", "-n", "4", "--wrap", "bash task alone; srun -n 3 bash task step")
    slurm("sbatch", "-n", "2", "--array=3-4", "--wrap", "bash task element; srun bash task both")
    slurm("srun", "-n", "2", "bash", "-c", inner)
    drained(slurm)
    whole = burgerctl(*sample.split()[1:-2]).out
    for name, count in {"alone": 1, "step": 3, "element": 2, "both": 4, "inherited": 1}.items():
        parts = [path.read_bytes() for path in sorted(Path().glob(f"{name}-*"))]
        assert len(parts) == count, name
        assert b"".join(parts) == whole, name


@pytest.mark.slurm
def test_training_saves_when_it_is_requeued_warned_or_out_of_time(slurm):
    Path("data.jsonl").write_bytes(lines(corpora.glazes()))
    Path("endless.yaml").write_text(ENDLESS)

    def submit(folder, *options):
        flags = "cpu", "data.jsonl", folder, *options
        return slurm("bash", SUBMIT, *flags, CONFIG="endless.yaml", SHARDS="1").split()[1]

    def said(folder, words):
        log = Path(folder, "logs/train.log")
        until(lambda: words in text_of(log), f"{words!r} in {log}", 100)
        return text_of(log)

    # Slurm looks at its clocks twice a minute. The first job's warning is then due; the second has none.
    submit("warned", "--time=2")
    late = submit("late", "--signal=B:USR1@0", "--time=5")
    said("late", " steps")
    slurm("scontrol", "update", f"JobId={late}", "EndTime=now+2")
    job = submit("requeued")
    said("requeued", " steps")
    slurm("scontrol", "requeue", job)
    assert re.search("(?s)stopped; the state is in.*resuming at step [1-9]", said("requeued", "resuming"))
    slurm("scancel", job)
    assert "TIME LIMIT" in said("late", "stopped; the state is in")
    assert "CANCELLED" not in said("warned", "stopped; the state is in")
    drained(slurm)
    job = submit("late")
    assert re.search("resuming at step [1-9]", said("late", "resuming"))
    slurm("scancel", job)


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
