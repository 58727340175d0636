"""Measurements inside one process. Each prints JSON: `python -m tests.benchmarks.probes NAME`."""

import json
import sys
import time
from itertools import pairwise

import torch
from torch import nn

import burgerctl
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
    """One worker's seconds a million recipes, and its networks' share of the matrix-multiply rate."""
    become_worker()
    model = burgerctl.load(device="cpu")
    rows, n = model.mask.block_rows, len(model.ingredients)
    lists = model.mask.sample([stream(0)], rows)
    recipes = model.score.sample([stream(0)], lists)
    numbered = burgerctl.sample(rows, model=model, seed=0)
    noise = stream(0).standard_normal(len(lists.indices), "f")
    work = {
        "mask": lambda: model.mask.sample([stream(0)], rows),
        "amounts": lambda: significant(model.score.sample([stream(0)], lists).amounts),
        "flow": lambda: model.score.integrate(lists, noise, None),
        "formatting": lambda: rounded_lines(numbered),
    }
    seconds = {name: quickest(one, 30) * 1e6 / rows for name, one in work.items()}
    width, size, score = model.mask.config.width, recipes.sizes.mean(), model.score.config
    operations = {
        "mask": 2 * (size - 2) * (width * width + n * (width + len(model.mask.network.common))),
        "flow": 2 * score.diffusion_steps * score.width * (score.width + 2 * n + size),
    }
    a = torch.rand(1024, 1024).to(model.precision)
    return {
        "seconds": seconds,
        "gflops": {name: count * 1e6 / seconds[name] / 1e9 for name, count in operations.items()},
        "peak": 2 * 1024**3 / quickest(lambda: a @ a, 20) / 1e9,
        "precision": model.fingerprint["precision"],
    }


def gpu():
    return torch.cuda.get_device_name() if torch.cuda.is_available() else None


if __name__ == "__main__":
    print(json.dumps({probe.__name__: probe for probe in (baseline, multiply, stages, gpu)}[sys.argv[1]]()))
