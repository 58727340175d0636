"""`forward`'s records carry their process, and `reverse` takes it from them."""

import random
from pathlib import Path

import pytest

import burgerctl as api
from burgerctl.data.errors import BurgerctlError
from burgerctl.processes.diffusion.signature import Signature
from tests.driver import ROOT, burgerctl, refusal

OWN_DATA = "x,y\n10,1\n30,\n"


def run(words, *more, **given):
    return burgerctl(*words.split(), *more, "--seed", 1, **given)


def unsigned(records):
    return [{key: value for key, value in record.items() if key != "noised_by"} for record in records]


def test_another_beta_still_gives_half_cheeseburgers():
    back = run("reverse", stdin=run("forward --space weights --n 4000 --beta 5").out)
    assert sum(recipe.get("cheese", 0) > 7 for recipe in back.recipes) / 4000 == pytest.approx(0.5, abs=0.03)
    assert all("noised_by" not in record for record in back.records)


@pytest.mark.parametrize(
    "flags",
    [
        "--space mask --beta 0.2 --steps 7",
        "--space weights --beta 0.5 --beta-end 2 --time 0.3 --steps 150 --data d.csv --scale X=2",
        "--model burger --steps 8",
        f"--model {ROOT}/tests/fixtures/v2/paper",
    ],
)
def test_reverse_needs_no_flag_and_takes_those_that_agree(flags):
    Path("d.csv").write_text(OWN_DATA)
    starts = run("sample --n 20", *flags.split()[:2]).out if "--model" in flags else b""
    noised = run(f"forward {flags} --level 0.6 --n 20", stdin=starts).records
    expected = run(f"reverse {flags} --path", stdin=unsigned(noised)).out
    assert run("reverse --path", stdin=noised).out == expected
    assert run(f"reverse {flags} --level 0.6 --path", stdin=noised).out == expected


@pytest.mark.parametrize("suffix", ["jsonl.zst", "csv", "csv.gz", "xlsx", "parquet", "safetensors"])
@pytest.mark.parametrize("space", ["mask", "weights"])
def test_every_format_keeps_the_process(space, suffix):
    forward = f"forward --space {space} --beta 0.4 --steps 12 --n 60"
    run(forward, "-o", f"noised.{suffix}")
    assert run(f"reverse noised.{suffix}").recipes == run("reverse", stdin=run(forward).out).recipes


def test_the_functions_pass_it_on_too():
    noised = api.forward(space="weights", beta=3, steps=20, n=30, seed=1)
    assert list(api.reverse(noised, seed=1)) == run("reverse", stdin=list(noised)).records
    with pytest.raises(api.UsageError, match="contradicts"):
        api.reverse(noised, beta=2)


@pytest.mark.parametrize(
    "flags",
    [
        "--beta 0.25",
        "--beta-end 1",
        "--time 2",
        "--steps 50",
        "--space mask",
        "--scale bun=3",
        "--model burger",
        "--level 0.5",
    ],
)
def test_a_flag_that_contradicts_the_records_is_refused(flags):
    noised = run("forward --space weights --beta 5 --n 3").out
    message = refusal("reverse", *flags.split(), stdin=noised, status=2)
    assert flags.split()[0] in message
    assert "contradicts the records" in message


def test_data_is_known_by_its_content():
    Path("d.csv").write_text(OWN_DATA)
    noised = run("forward --space weights --data d.csv --n 3").out
    Path("d.csv").write_text(OWN_DATA + "5,5\n")
    assert "not noised with the data 'd.csv' as it is now" in refusal("reverse", stdin=noised)
    Path("d.csv").unlink()
    assert "give it with --data" in refusal("reverse", stdin=noised)
    Path("moved.csv").write_text("y,x\n,30\n1,10\n")
    assert len(run("reverse --data moved.csv", stdin=noised).records) == 3
    piped = run("forward --data - --n 3", stdin=OWN_DATA).out
    assert "from a pipe" in refusal("reverse", stdin=piped)


def test_records_of_two_processes_are_refused():
    both = b"".join(run(f"forward --beta {beta} --n 2").out for beta in (0.1, 0.2))
    assert "differ in noised_by" in refusal("reverse", stdin=both)


def test_a_damaged_signature_is_refused_or_read_and_never_crashes():
    signature = Signature("weights", 9, "ab12", 1e-12, 2.0, 0.5, "a b/é&=.csv", None, {"x=y & z.": 2.5})
    text, rng, refused = str(signature), random.Random(0), 0
    assert Signature.parse(text) == signature
    for _ in range(500):
        place = rng.randrange(len(text))
        damaged = (
            text[:place] + rng.choice(["", "&", "=", "%", "\0", "nan", "-", "9" * 30]) + text[place + 1 :]
        )
        try:
            parsed = Signature.parse(damaged)
        except BurgerctlError:
            refused += 1
        else:
            assert 1 <= parsed.steps <= 100_000
    assert refused > 100
    assert "not as `forward` writes it" in refusal(
        "reverse", stdin=[{"noised_by": 5, "ingredients": ["bun"]}]
    )


@pytest.mark.parametrize(
    "command",
    [
        "forward --exact --format table",
        "reverse --entropy --format safetensors",
        "reverse --format formula",
        "forward --space weights --data metals.csv --format formula",
        "discover --format formula",
    ],
)
def test_a_format_that_cannot_be_honoured_is_refused(command):
    Path("metals.csv").write_text("Fe,Ni\n1,2\n3,1\n")
    assert command.split()[-1] in refusal(*command.split(), status=2)
