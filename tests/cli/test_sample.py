import json
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

from burgerctl.formats.stored.shipped import MODELS
from tests.driver import burgerctl, refusal, spawn


def test_records_are_numbered_positive_and_have_four_digits():
    records = burgerctl("sample", "--n", "1_000", "--seed", 1).records
    assert [record["id"] for record in records] == list(range(1000))
    amounts = [amount for record in records for amount in record["ingredients"].values()]
    assert all(amount > 0 and float(f"{amount:.4g}") == amount for amount in amounts)


@pytest.mark.parametrize("precision", ["auto", "float32"])
def test_neither_the_count_nor_the_threads_change_a_byte(precision):
    def sampled(n, threads):
        return burgerctl("sample", "--n", n, "--seed", 5, "--threads", threads, "--precision", precision).out

    many = sampled("2e4", 1)
    assert many == sampled("2e4", 3)
    assert many.splitlines()[:10] == sampled(10, 2).splitlines()
    assert many.splitlines()[:10] != burgerctl("sample", "--n", 10, "--seed", 6).out.splitlines()


def test_a_fresh_seed_is_printed_even_when_quiet_and_repeats_the_run():
    first = burgerctl("sample", "--quiet")
    assert burgerctl("sample", "--seed", re.search(r"seed (\d+)", first.err)[1]).out == first.out


def test_masks_only_gives_the_same_lists():
    weighed, masks = (
        burgerctl("sample", "--n", 50, "--seed", 2, *more).recipes for more in ([], ["--masks-only"])
    )
    assert masks == [list(recipe) for recipe in weighed]


@pytest.mark.parametrize("name", ["b.jsonl", "b.safetensors", "b.csv"])
def test_every_output_format_holds_the_same_recipes(name, tmp_path):
    burgerctl("sample", "--n", 5000, "--seed", 3, "-o", name)
    assert burgerctl("convert", name).records == burgerctl("sample", "--n", 5000, "--seed", 3).records
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_the_safetensors_library_reads_our_samples():
    burgerctl("sample", "--n", 7, "--seed", 3, "-o", "b.safetensors")
    tensors = load_file("b.safetensors")
    assert tensors["ids"].tolist() == list(range(7))
    assert tensors["sizes"].sum() == len(tensors["amounts"])


def test_nothing_is_nothing():
    result = burgerctl("sample", "--n", 0)
    assert result.out == b""
    assert result.err == ""


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--n", "-1"], "whole number"),
        (["--n", "1.5"], "whole number"),
        (["--n", "1e999"], "whole number"),
        (["--seed", "x"], "--seed"),
        (["--model", "burgr"], "did you mean 'burger'"),
        (["--device", "tpu"], "unknown device"),
        (["--format", "csv", "-o", "x.safetensors"], "would hold csv"),
        (["--resume"], "-o"),
        (["--add-ingredients"], "--complete"),
    ],
)
def test_a_wrong_call_names_its_cause(flags, cause):
    assert cause in refusal("sample", *flags, status=2)


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
@pytest.mark.parametrize("command", ["sample", "forward", "reverse", "discover"])
def test_cuda_without_a_gpu(command):
    assert "--device cpu" in refusal(command, "--device", "cuda", status=1)


def _rewrite(path, **changes):
    with safe_open(path, "numpy") as file:
        header = json.loads(file.metadata()["burgerctl"])
    del header["checksum"]  # as in an older file, since this would otherwise only be damage
    save_file(load_file(path), path, {"burgerctl": json.dumps(header | changes)})


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "truncated"),
        (lambda path: save_file(load_file(path), path), "did not write"),
        (lambda path: _rewrite(path, format_version=99), "upgrade burgerctl"),
        (lambda path: _rewrite(path, ingredients=["tofu", "rice"]), "different ingredients"),
        (lambda path: _rewrite(path, config=None), "damaged"),
        (lambda path: shutil.copy(path.with_name("mask.safetensors"), path), "is a mask file"),
        (Path.unlink, "train-score"),
    ],
)
def test_a_bad_checkpoint_is_named_and_the_older_output_stays(damage, cause, tmp_path):
    shutil.copytree(MODELS["burger"], "model")
    damage(tmp_path / "model/score.safetensors")
    Path("old.jsonl").write_text("kept")
    assert cause in refusal("sample", "--model", "model", "-o", "old.jsonl", status=1)
    assert Path("old.jsonl").read_text() == "kept"


def test_a_closed_pipe_ends_it_silently():
    with spawn("sample", "--n", "1e9", "--seed", 1) as process:
        assert json.loads(process.stdout.readline())["id"] == 0
        process.stdout.close()
        assert process.stderr.read() == b""
        assert process.wait(60) == 128 + signal.SIGPIPE


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_the_middle_of_a_write_leaves_whole_lines(number):
    with spawn(
        "sample", "--n", "1e9", "--seed", 1, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)
    ) as process:
        start = process.stdout.read(100_001)
        process.send_signal(number)
        written = start + process.stdout.read()
        assert process.wait(60) != 0
        assert b"Traceback" not in process.stderr.read()
    assert written.endswith(b"\n")
    assert [json.loads(line)["id"] for line in written.splitlines()] == list(range(written.count(b"\n")))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_standard_output():
    with open("/dev/full", "wb") as full, spawn("sample", "--seed", 1, stdout=full) as process:
        assert b"No space left" in process.stderr.read()
        assert process.wait() == 1


@pytest.mark.slow
def test_sampling_to_a_brief_and_annotating_on_a_cpu_never_import_torch(glaze):
    script = """
import sys
from burgerctl.cli.app import run
sys.modules["torch"] = None
assert not run(["sample", "--with", "egg", "--where", "protein>=30", "--device", "cpu", "-o", "some.jsonl"])
assert not run(["annotate", "some.jsonl", "--device", "cpu"])
assert not run(["sample", "--model", sys.argv[1], "--target", "gloss=20", "--device", "cpu"])
"""
    done = subprocess.run([sys.executable, "-c", script, glaze], capture_output=True, text=True)
    assert len(done.stdout.splitlines()) == 8, done.stderr
