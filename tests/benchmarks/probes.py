"""Measurements inside one process. Each prints JSON: `python -m tests.benchmarks.probes NAME`."""

import json
import os
import sys
import time
from itertools import pairwise
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import torch
from torch import nn

import burgerctl
from burgerctl.cli.app import tune_memory
from burgerctl.data.digits import significant
from burgerctl.engine.devices import become_worker
from burgerctl.formats.records.jsonl_out import rounded_lines
from burgerctl.machine.hardware import available_cpus
from burgerctl.machine.workers import stream
from tests.benchmarks import families


def quickest(work, repeats):
    """The least seconds that `work` takes in so many runs, after one to warm up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


@torch.no_grad()
def baseline():
    """Burgers a second from the forward passes alone of the paper's networks, at the best batch size."""
    torch.set_num_threads(available_cpus())

    def network(*widths):
        layers = [layer for a, b in pairwise(widths) for layer in (nn.Linear(a, b), nn.ReLU(inplace=True))]
        return nn.Sequential(*layers[:-1])

    mask = network(146, 512, 512, 512, 292)
    score = network(293, 256, 256, 256, 256, 146)
    rates = []
    for batch in (256, 512, 1024, 2048, 4096):
        x, w = torch.rand(batch, 146), torch.rand(batch, 293)
        rates.append(batch / quickest(lambda x=x, w=w: [(mask(x), score(w)) for _ in range(8)], 5) * 8 / 1000)
    return max(rates)


def multiply():
    """Large float32 products on one thread, for four seconds: GFLOP/s."""
    become_worker()
    a, start, done = torch.rand(1024, 1024), time.perf_counter(), 0
    while time.perf_counter() - start < 4:
        a @ a
        done += 2 * 1024**3
    return done / (time.perf_counter() - start) / 1e9


def stages():
    """One worker's seconds a million recipes, and its kernels' share of the matrix-multiply rate."""
    become_worker()
    tune_memory()
    model = burgerctl.load(device="cpu")
    mask, score, rows = model.mask, model.score, model.mask.block_rows
    lists = mask.sample(stream(0), rows)
    numbered = burgerctl.sample(rows, model=model, seed=0)
    noise = stream(0).standard_normal(len(lists.indices), "f")
    uniform = stream(0).random((lists.sizes.max(), rows), "f")
    scores = score.integrate(lists, noise, None)
    work = {
        "mask": lambda: mask.sample(stream(0), rows),
        "its kernel": lambda: mask.walk(lists.sizes, uniform, None),
        "the flow's kernel": lambda: score.integrate(lists, noise, None),
        "decoding, laws and rounding": lambda: significant(score.finish(lists, scores, uniform[0]).amounts),
        "formatting": lambda: rounded_lines(numbered),
    }
    seconds = {name: quickest(one, 30) * 1e6 / rows for name, one in work.items()}
    size, flow = lists.sizes.mean(), score.config
    flow_operations = 2 * flow.diffusion_steps * flow.width * ((flow.layers - 1) * flow.width + 3 * size)
    operations = {"the flow's kernel": flow_operations}
    a = torch.rand(1024, 1024)
    product_seconds = min(quickest(lambda: a @ a, 10), quickest(lambda: a.numpy() @ a.numpy(), 10))
    return {
        "seconds": seconds,
        "gflops": {name: count * 1e6 / seconds[name] / 1e9 for name, count in operations.items()},
        "peak": 2 * 1024**3 / product_seconds / 1e9,
    }


def write_materials():
    """Concrete has its age as a setting."""
    from tests.benchmarks.predict import measured
    from tests.benchmarks.real_corpora import converted
    from tests.driver import lines

    Path("concrete.jsonl").write_bytes(lines(measured("concrete", Path())))
    converted("alloys", Path())


def make_up(rows, ingredients):
    """Write made-up training recipes, and fresh ones from the same distribution to judge samples by."""
    for name, count, seed in (("made-up", int(rows), 1), ("fresh", 500, 2)):
        with open(f"{name}.jsonl", "wb") as file:
            file.writelines(map(rounded_lines, families.made_up(count, int(ingredients), seed).parts(8192)))


def judge(ingredients):
    """The figures of quality for the samples of a model that was trained on `make_up`'s recipes."""
    samples = burgerctl.read("samples.safetensors")
    comparison = burgerctl.compare(samples, reference="made-up.jsonl", holdout="fresh.jsonl")
    return [
        *families.judged(samples, int(ingredients)),
        comparison["prevalence_max"],
        comparison["detection"],
    ]


if __name__ == "__main__":
    offered = baseline, multiply, stages, write_materials, make_up, judge
    probes = {probe.__name__: probe for probe in offered}
    print(json.dumps(probes[sys.argv[1]](*sys.argv[2:])))
