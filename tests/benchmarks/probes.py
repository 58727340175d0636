"""Measurements inside one process. Each prints JSON: `python -m tests.benchmarks.probes NAME`."""

import json
import os
import sys
import tempfile
import time
from functools import partial
from itertools import pairwise
from pathlib import Path
from unittest import mock

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import torch
from torch import nn

import burgerctl
from burgerctl.cli.app import tune_memory
from burgerctl.data.digits import significant
from burgerctl.design.sampling.job import SamplingJob
from burgerctl.design.sampling.postprocessing import Postprocessed
from burgerctl.design.sampling.sampler import Sampler
from burgerctl.engine.devices import become_worker
from burgerctl.engine.fast.plain.padded import as_recipes
from burgerctl.engine.streams import stream
from burgerctl.formats.records.jsonl_out import rounded_lines
from burgerctl.formats.writing import SampleFormat
from burgerctl.models.cpus import available_cpus
from tests.benchmarks import families
from tests.gpu.stand_in import a_gpu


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


def host():
    """Microseconds a recipe that the host still spends when a GPU takes no time: its results are replayed."""
    become_worker()
    tune_memory()
    with mock.patch("burgerctl.models.model.choose_device", return_value="cpu:0"):
        sampler = Sampler(burgerctl.load(), burgerctl.Brief(), 0, threads=1)
    blocks, rows = sampler.blocks_per_batch, sampler.blocks_per_batch * sampler.drafter.rows
    streams = [stream(block) for block in range(blocks)]
    made = sampler.drafter.on_device.recipes(streams, streams).recipes
    fetched = made.sizes.astype("int16"), made.indices.astype("int16"), made.amounts
    sampler.drafter.on_device.recipes = lambda *_: Postprocessed(
        as_recipes(made.names, fetched), {}, np.zeros(rows)
    )
    order, found = SamplingJob(sampler, 8 * rows, 0, 8 * rows), {}
    with tempfile.TemporaryDirectory() as folder:
        for form in ("jsonl", "safetensors"):
            writer = SampleFormat(form, order.table, "g")
            pieces = partial(order.batches, stop=order.stop, finish=writer.piece)
            write = partial(writer.write, Path(folder, form), pieces, b"", {}, False)
            found[form] = min(processor_seconds(write) for _ in range(3)) / order.n * 1e6
    with a_gpu() as traffic:
        drafter = Sampler(burgerctl.load(device="cuda"), burgerctl.Brief(), 0).drafter
        traffic.clear()
        drafter.on_device.recipes(streams, streams)
    return found | {"rows": rows, "operations": traffic.operations, "bytes": sum(traffic.fetches) / rows}


def processor_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def make_up(rows, ingredients):
    """Training recipes, and others of the same law to judge by."""
    for name, count, seed in (("made-up", int(rows), 1), ("fresh", 500, 2)):
        with open(f"{name}.jsonl", "wb") as file:
            file.writelines(map(rounded_lines, families.made_up(count, int(ingredients), seed).parts(8192)))


def judge(ingredients):
    samples = burgerctl.read("samples.safetensors")
    found = burgerctl.compare(samples, reference="made-up.jsonl", holdout="fresh.jsonl")
    return [*families.judged(samples, int(ingredients)), found["prevalence_max"], found["detection"]]


def gpu():
    return torch.cuda.get_device_name() if torch.cuda.is_available() else None


if __name__ == "__main__":
    probes = {probe.__name__: probe for probe in (baseline, multiply, stages, host, make_up, judge, gpu)}
    print(json.dumps(probes[sys.argv[1]](*sys.argv[2:])))
