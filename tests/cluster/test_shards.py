import os
import shutil
import subprocess
from pathlib import Path

import pytest

from burgerctl.compiled import cache
from burgerctl.data.errors import UsageError
from burgerctl.data.numbers import parse_shard
from burgerctl.machine.hardware import available_cpus
from tests import corpora
from tests.driver import COMMAND, burgerctl, lines, refusal

pytestmark = pytest.mark.usefixtures("quick_briefs")


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "--n 17001",
        "--n 2",
        "--n 2 --format csv",
        "--n 5000 --masks-only --without salt",
        "--n 3000 --with beef=150 --total kcal=700 --where protein>=35",
        "--n 700 --complete partial.jsonl --add-ingredients --where fiber>=3",
    ],
)
def test_the_parts_in_order_are_the_whole(flags):
    Path("partial.jsonl").write_bytes(lines([{"ingredients": ["tofu"]}, {"ingredients": {"bun": 60}}]))
    command = ["sample", "--seed", 7, *flags.split()]
    assert b"".join(burgerctl(*command, "--shard", f"{i}/3").out for i in range(3)) == burgerctl(*command).out


def test_the_last_shard_of_a_vast_run_computes_no_other():
    records = burgerctl(
        "sample", "--n", "1e11", "--seed", 7, "--shard", "999999998/999999999", "--masks-only"
    ).records
    assert [record["id"] for record in records] == list(range(10**11 - 101, 10**11))


@pytest.mark.parametrize(
    ("flags", "cause"), [("0/2", "--seed"), ("2/2 --seed 1", "from 0"), ("auto --seed 1", "Slurm")]
)
def test_wrong_calls(flags, cause):
    assert cause in refusal("sample", "--shard", *flags.split(), status=2)


@pytest.mark.parametrize(
    ("variables", "shard"),
    [
        ("ARRAY_TASK_ID=3 ARRAY_TASK_MIN=0 ARRAY_TASK_MAX=63 ARRAY_TASK_COUNT=64 PROCID=0 NTASKS=4", (3, 64)),
        ("ARRAY_TASK_ID=8 ARRAY_TASK_MIN=1 ARRAY_TASK_MAX=8 ARRAY_TASK_COUNT=8", (7, 8)),
        ("ARRAY_TASK_ID=5 ARRAY_TASK_MIN=1 ARRAY_TASK_MAX=7 ARRAY_TASK_COUNT=4 ARRAY_TASK_STEP=2", (2, 4)),
        ("ARRAY_TASK_ID=2 ARRAY_TASK_MIN=1 ARRAY_TASK_COUNT=2 PROCID=1 STEP_NUM_TASKS=3", (4, 6)),
        ("PROCID=5 NTASKS=32 STEP_NUM_TASKS=16", (5, 16)),
        ("PROCID=0 STEP_NUM_TASKS=4 STEP_TASKS_PER_NODE=1(x4) GTIDS=0", (0, 4)),
        ("PROCID=0 NTASKS=16", (0, 1)),
        ("ARRAY_TASK_ID=9 ARRAY_TASK_MIN=1 ARRAY_TASK_MAX=9 ARRAY_TASK_COUNT=3", None),
    ],
)
def test_auto_reads_slurm(variables, shard):
    environment = dict(f"SLURM_{pair}".split("=") for pair in variables.split())
    if shard is None:
        with pytest.raises(UsageError, match="evenly spaced"):
            parse_shard("auto", environment)
    else:
        assert parse_shard("auto", environment) == shard


@pytest.fixture
def parts(monkeypatch):
    monkeypatch.setattr("burgerctl.analysis.sample_statistics.HEAD", 700)
    records = [record | {"id": i} for i, record in enumerate(corpora.glazes(1500, 1))]
    Path("real.jsonl").write_bytes(lines(corpora.glazes(40)))
    for i in range(3):
        Path(f"{i}.jsonl").write_bytes(lines(records[500 * i : 500 * i + 500]))
        burgerctl(
            "stats", f"{i}.jsonl", "--reference", "real.jsonl", "--partial", f"{i}.sum", "--shard", f"{i}/3"
        )
    return records


def test_merged_summaries_in_any_order_equal_one_pass(parts):
    flags = "stats", "--json", "--reference", "real.jsonl"
    whole = burgerctl(*flags, stdin=parts).out
    assert burgerctl(*flags, "2.sum", "0.sum", "1.sum").out == whole
    assert burgerctl(*flags, "1.jsonl", "2.jsonl", "0.jsonl").out == whole


@pytest.mark.usefixtures("parts")
def test_a_missing_or_repeated_shard_is_noticed():
    assert "1 of 3 shards missing: 2" in refusal("stats", "0.sum", "1.sum", status=1)
    assert "shard 1/3 is repeated" in refusal("stats", "0.sum", "1.sum", "1.sum", "2.sum", status=1)
    assert "no ids 500 to 999" in burgerctl("stats", "0.jsonl", "2.jsonl").err
    assert "may be repeated" in burgerctl("stats", "0.jsonl", "0.jsonl").err
    assert "--reference" in refusal("stats", "0.sum", "1.sum", "2.sum", "--reference", "0.jsonl")


def test_an_empty_shard_has_a_summary_too():
    for i in range(3):
        burgerctl("sample", "--n", 2, "--seed", 1, "--shard", f"{i}/3", "-o", f"{i}.jsonl")
        burgerctl("stats", f"{i}.jsonl", "--partial", f"{i}.sum", "--shard", f"{i}/3")
    assert burgerctl("stats", "--json", "0.sum", "1.sum", "2.sum").json["recipes"] == 2


@pytest.mark.parametrize(
    "flags", ["--n 1e5 --steps 10", "--n 2e4 --model burger --target beef,bun,salt,pepper"]
)
def test_simulated_discovery_shards_and_merges(flags):
    command = ["discover", "--seed", 3, *flags.split()]
    shards = [burgerctl(*command, "--shard", f"{i}/3", "--threads", i + 1).out for i in range(3)]
    assert burgerctl("discover", "--merge", stdin=b"".join(shards[::-1])).out == burgerctl(*command).out
    assert "missing: 1" in refusal("discover", "--merge", stdin=shards[0] + shards[2])
    stranger = burgerctl(*command, "--shard", "1/3", "--seed", 4).out
    assert "another run" in refusal("discover", "--merge", stdin=shards[0] + stranger + shards[2])


@pytest.mark.parametrize(
    ("files", "slurm", "cpus"),
    [
        ({}, "", 64),
        ({}, "6", 6),
        ({"proc/self/cgroup": "0::/job/step\n", "sys/fs/cgroup/job/cpu.max": "250000 100000"}, "6", 3),
        ({"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/cpu.max": "max 100000"}, "", 64),
        (
            {
                "proc/self/cgroup": "3:cpu,cpuacct:/\n",
                "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "200000",
                "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
            "",
            2,
        ),
    ],
)
def test_threads_follow_what_the_job_was_given(files, slurm, cpus, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(64)), raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    assert available_cpus(tmp_path) == cpus


@pytest.mark.slow
def test_a_job_needs_no_home_and_its_log_is_plain_and_says_what_ran():
    env = {"HOME": "/dev/null/nowhere", "SLURM_JOB_ID": "1", "FORCE_COLOR": "1", "TMPDIR": os.getcwd()}
    burgerctl("sample")  # Its kernels are copied, which saves compiling them again.
    shutil.copytree(next(cache.cache_folders())[0], f"burgerctl-kernels-{os.getuid()}")
    sampled = subprocess.run([*COMMAND, "sample", "--seed", "7"], env=env, capture_output=True, check=True)
    drawn = subprocess.run(
        [*COMMAND, "stats", "--report", "r.html"], env=env, input=sampled.stdout, capture_output=True
    )
    assert all(word in sampled.stderr for word in (b"version ", b"seed 7", b"device ", b"model "))
    assert b"\x1b" not in sampled.stderr + drawn.stdout
    assert drawn.returncode == 0
    assert drawn.stderr == b""
