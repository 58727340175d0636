"""Measurements inside one process. Each prints JSON: `python -m tests.benchmarks.probes NAME`."""

import json
import os
import sys
import time
from itertools import pairwise

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import torch
from torch import nn

import burgerctl
from burgerctl.cli.app import tune_memory
from burgerctl.data.digits import significant
from burgerctl.engine.devices import become_worker
from burgerctl.engine.streams import stream
from burgerctl.formats.records.jsonl_out import rounded_lines
from burgerctl.models.cpus import available_cpus


def quickest(work, repeats):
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

    mask, score, rates = network(146, 512, 512, 512, 292), network(293, 256, 256, 256, 256, 146), []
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
    mask, score, rows, n = model.mask, model.score, model.mask.block_rows, len(model.ingredients)
    lists, numbered = mask.sample([stream(0)], rows), burgerctl.sample(rows, model=model, seed=0)
    noise, uniform = stream(0).standard_normal(len(lists.indices), "f"), stream(0).random((n, rows), "f")
    uniform, scores = uniform[: lists.sizes.max()], score.integrate(lists, noise, None)
    work = {
        "mask": lambda: mask.sample([stream(0)], rows),
        "its kernel": lambda: mask.walk(lists.sizes, uniform, None),
        "the flow's kernel": lambda: score.integrate(lists, noise, None),
        "decoding, laws and rounding": lambda: significant(score.finish(lists, scores, uniform[0]).amounts),
        "formatting": lambda: rounded_lines(numbered),
    }
    seconds = {name: quickest(one, 30) * 1e6 / rows for name, one in work.items()}
    size, walk, flow = lists.sizes.mean(), mask.config, score.config
    operations = {
        "its kernel": 2 * (size - 2) * walk.width * ((walk.layers - 1) * walk.width + n),
        "the flow's kernel": 2
        * flow.diffusion_steps
        * flow.width
        * ((flow.layers - 1) * flow.width + 3 * size),
    }
    a = torch.rand(1024, 1024)
    return {
        "seconds": seconds,
        "gflops": {name: count * 1e6 / seconds[name] / 1e9 for name, count in operations.items()},
        "peak": 2
        * 1024**3
        / min(quickest(lambda: a @ a, 10), quickest(lambda: a.numpy() @ a.numpy(), 10))
        / 1e9,
    }


def gpu():
    return torch.cuda.get_device_name() if torch.cuda.is_available() else None


if __name__ == "__main__":
    print(json.dumps({probe.__name__: probe for probe in (baseline, multiply, stages, gpu)}[sys.argv[1]]()))
