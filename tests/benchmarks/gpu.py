"""`make bench-gpu`: large jobs on a GPU beside the CPU; or, without a GPU, what they would ask of one.

Each measurement in torch runs in a process of its own, so that this one stays small.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.measuring import cost, row, run_sections, table
from tests.driver import ROOT, burgerctl

JOBS = {
    "sample": 1e8,
    "sample --with mushroom": 1e7,
    "sample --model superconductors --target Tc=90": 1e7,
    "sample --model burger-paper": 2e5,
    "reverse --space weights": 1e6,
}
CPU_COUNTS = {
    "sample": 3e7,
    "sample --model superconductors --target Tc=90": 2e6,
    "sample --model burger-paper": 6e3,
}
"""A CPU would take minutes for these jobs, so it gets fewer recipes."""
FOLDER = Path(tempfile.mkdtemp())


def probe(*arguments):
    command = [sys.executable, "-m", "tests.benchmarks.gpu", "--probe", *arguments]
    return json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)


def gpu_name():
    import torch

    return torch.cuda.get_device_name() if torch.cuda.is_available() else None


def forward_passes():
    """Recipes a second if sampling by the paper's method were nothing but its networks, in TF32."""
    import torch

    import burgerctl as api
    from burgerctl.engine.devices import using_tensor_float

    model = api.load("burger-paper", device="cuda")
    rows, repeats = model.mask.block_rows, 100
    x = torch.rand(rows, len(model.ingredients), device=model.device)
    step, t = torch.ones(1, dtype=torch.long, device=model.device), x[:, :1]
    with using_tensor_float(True):
        for _ in range(2):
            torch.cuda.synchronize()
            start = time.perf_counter()
            for _ in range(repeats):
                model.mask(x, step), model.score(x, x, t)
            torch.cuda.synchronize()
    return rows * repeats / (time.perf_counter() - start) / model.mask.process.steps


def counted(job):
    """One block of the job on the stand-in, and the host's time for one so small that it is all Python."""
    from unittest import mock

    import burgerctl as api
    from burgerctl.processes.diffusion import exact
    from tests.gpu.stand_in import a_gpu, small_gpu_blocks

    arguments = job.split()
    is_paper = "burger-paper" in arguments
    with a_gpu():
        name = arguments[arguments.index("--model") + 1] if "--model" in arguments else "burger"
        real_rows = api.load(name, device="cuda").block_rows
    sizes = exact.BlockSizes

    def small_blocks(**given):
        nonlocal real_rows
        real_rows = given["later"]
        return sizes(first=rows, later=rows, with_paths=rows)

    def run(blocks):
        with (
            small_gpu_blocks(rows),
            mock.patch("burgerctl.engine.paper.mask._GPU_ROWS", rows),
            mock.patch.object(exact, "BlockSizes", small_blocks),
        ):
            start = time.process_time()
            burgerctl(*arguments, "--n", rows * blocks - rows // 4, "--seed", 1, "--device", "cuda")
            return time.process_time() - start

    def traffic_of(blocks):
        with a_gpu() as traffic:
            run(blocks)
        return traffic.operations, traffic.moved, len(traffic.waits)

    # The difference between two runs leaves out the loading and the pilot run.
    rows = 256 if is_paper else 16_384
    operations, moved, waits = (two - one for one, two in zip(traffic_of(1), traffic_of(2)))
    figures = {"operations": operations, "kB": moved / rows / 1000, "waits": waits}
    rows, blocks = (1, 5) if is_paper else (64, 21)
    with (
        mock.patch("burgerctl.models.model.choose_device", return_value="cpu:0"),
        mock.patch("burgerctl.processes.diffusion.run.choose_device", return_value="cpu:0"),
    ):
        run(1)
        seconds = (run(blocks) - run(1)) / (blocks - 1)
    return figures | {"rows": real_rows, "host": seconds / real_rows * 1e6}


def on_a_gpu(name):
    cores = len(os.sched_getaffinity(0))
    table(f"The whole process, on {name} and on {cores} cores", "job", "--n", "GPU: s", "CPU: --n", "CPU: s")
    for job, n in JOBS.items():
        four_cores = f"taskset -c {','.join(map(str, sorted(os.sched_getaffinity(0))[:4]))}"
        command, cpu_n = f"burgerctl {job} -q --seed 1", CPU_COUNTS.get(job, n)
        cost(f"{command} --n 1 --device cpu", FOLDER)  # The first run compiles kernels.
        gpu = cost(f"{four_cores} {command} --n {n:.0f} --device cuda", FOLDER)
        cpu = cost(f"{command} --n {cpu_n:.0f} --device cpu", FOLDER)
        row(f"`{job}`", f"{n:.0e}", f"{gpu.seconds:.1f}", f"{cpu_n:.0e}", f"{cpu.seconds:.1f}")
    print(
        f"\nThe forward passes alone of the paper's networks allow {probe('forward_passes'):,.0f} a second."
    )


def jobs():
    if name := probe("gpu_name"):
        return on_a_gpu(name)
    header = "rows a batch", "operations a batch", "kB a recipe", "waits a batch", "host: µs a recipe"
    table("What each job asks of a GPU, counted on the stand-in", "job", *header)
    for job in JOBS:
        figures = probe("counted", job)
        counts = (f"{figures[key]:,.0f}" for key in ("rows", "operations", "kB", "waits"))
        row(f"`{job}`", *counts, f"{figures['host']:.2g}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--probe"]:
        probes = {function.__name__: function for function in (gpu_name, forward_passes, counted)}
        print(json.dumps(probes[sys.argv[2]](*sys.argv[3:])))
    else:
        run_sections({"jobs": jobs}, sys.argv[1:])
