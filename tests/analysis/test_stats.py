import math
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import wasserstein_distance

import burgerctl as api
from burgerctl.formats.records.jsonl import from_records
from tests import corpora
from tests.driver import burgerctl, lines, refusal, tool


def stats(records, reference, *flags):
    Path("reference.jsonl").write_bytes(lines(reference))
    return burgerctl("stats", "--json", "--reference", "reference.jsonl", *flags, stdin=records).json


def test_metrics_equal_their_definitions():
    ours, theirs = (
        corpora.scattered(700, 12, 4, seed=1) + corpora.glazes(90, 1),
        corpora.scattered(300, 12, 4),
    )
    theirs += corpora.glazes(60)
    names = from_records(ours + theirs).names
    a, b = (from_records(records).over(names).dense() for records in (ours, theirs))
    sizes = [np.bincount((x > 0).sum(1), minlength=9) / len(x) for x in (a, b)]
    pairs = [np.corrcoef((x > 0).T)[np.triu_indices(len(names), 1)] for x in (a, b)]
    counts = (b > 0).sum(0)
    gaps = [wasserstein_distance(np.log(x[x > 0]), np.log(y[y > 0])) for x, y in zip(a.T, b.T)]
    lists = [[frozenset(r["ingredients"]) for r in records] for records in (ours, theirs)]
    expected = {
        "count_overlap": np.minimum(*sizes).sum(),
        "prevalence_mae": 100 * np.abs((a > 0).mean(0) - (b > 0).mean(0)).mean(),
        "prevalence_max": 100 * np.abs((a > 0).mean(0) - (b > 0).mean(0)).max(),
        "correlation_agreement": np.corrcoef(*pairs)[0, 1],
        "amount_mae": np.abs(a.mean(0) - b.mean(0)).mean(),
        "copy_rate": np.mean([one in lists[1] for one in lists[0]]),
        "distinct": len(set(lists[0])) / len(ours),
    }
    found = stats(ours, theirs)["comparison"]
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert found["amount_distance"] == pytest.approx(
        np.average(gaps, weights=counts * (counts >= 20)), abs=1e-3
    )


def test_near_copies_take_amounts_into_account():
    known = [
        {"ingredients": {"a": 100, "b": 10}},
        {"ingredients": {"a": 102, "b": 10}},
        {"ingredients": {"c": 1}},
    ]
    ours = [{"ingredients": x} for x in ({"b": 10.4, "a": 97}, {"a": 100, "b": 11}, {"a": 100}, {"c": 2})]
    found = stats(ours, known)["comparison"]
    assert found["copy_rate"] == 0.75
    assert found["near_copy_rate"] == 0.25
    assert found["real_near_copy_rate"] == pytest.approx(2 / 3)
    Path("held.jsonl").write_bytes(lines(ours[:2]))
    assert stats(ours, known, "--holdout", "held.jsonl")["comparison"]["real_near_copy_rate"] == 0.5


@pytest.mark.slow
def test_detection_is_blind_to_real_recipes_and_sees_shuffled_ones():
    held, fresh = corpora.glazes(120, 1), corpora.glazes(120, 2)
    soda = [record["ingredients"]["soda"] for record in fresh][::-1]
    broken = [{"ingredients": record["ingredients"] | {"soda": x}} for record, x in zip(fresh, soda)]
    assert api.compare(fresh, reference=held, holdout=held)["detection"] < 0.6
    assert api.compare(broken, reference=held, holdout=held)["detection"] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    "records", [[{"ingredients": {"a": 1}}], [{"ingredients": ["a", "b"]}] * 3, [{"ingredients": {}}]]
)
def test_degenerate_recipes_give_no_nan(records):
    Path("r.jsonl").write_bytes(lines(records))
    for flags in ([], ["--reference", "r.jsonl"], ["--model", "burger"]):
        text = (
            burgerctl("stats", "r.jsonl", "--json", *flags).text + burgerctl("stats", "r.jsonl", *flags).text
        )
        assert not re.search(r"\b(nan|inf|infinity)\b", text, re.IGNORECASE)
    burgerctl("stats", "r.jsonl", "--reference", "r.jsonl", "--report", "r.html")


def test_the_verdict_tells_a_match_from_a_mismatch():
    free, steered = (
        burgerctl("sample", "--n", 3000, "--seed", 1, *f).out for f in ([], ["--without", "beef"])
    )
    assert "These recipes match the training data of burger" in burgerctl("stats", stdin=free).text
    assert "These recipes differ" in burgerctl("stats", stdin=steered).text
    assert "no reference" in burgerctl("stats", stdin=corpora.glazes(30)).text


@pytest.mark.slow
def test_the_built_in_model_meets_its_targets_on_its_own_aggregates():
    found = api.compare(api.sample(500_000, seed=1))
    assert found["count_overlap"] >= 0.98
    assert found["prevalence_mae"] <= 0.15
    assert found["prevalence_max"] <= 1
    assert found["correlation_agreement"] >= 0.98
    assert found["amount_mae"] <= 0.12
    assert found["amount_distance"] <= 0.06
    assert found["distinct"] >= 0.9


def test_properties_are_summarised():
    records = [{"ingredients": {"a": 1}, "properties": p} for p in ({"Cost": 1}, {"cost": 4}, {})]
    assert burgerctl("stats", "--json", stdin=records).json["properties"] == {
        "Cost": {"count": 2, "mean": 2.5, "min": 1, "max": 4}
    }


def test_bad_input():
    assert "empty" in refusal("stats", status=1)
    assert "cannot read nowhere" in refusal("stats", "nowhere", status=1)
    assert ".png" in refusal("stats", "--plot", "x.gif", stdin=corpora.glazes(3), status=2)


HOSTILE = ["<script>document.title='run'</script>", "$x_1$", "$\\broken{$", '"><img src=x>']


def hostile_records():
    rng = np.random.default_rng(0)
    return [
        {
            "ingredients": {n: math.ceil(9 * rng.random()) for n in HOSTILE[i % 3 :]},
            "properties": {HOSTILE[3]: i},
        }
        for i in range(30)
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_plot_labels_stay_text(suffix, start):
    burgerctl("stats", "--plot", f"p.{suffix}", stdin=hostile_records())
    picture = Path(f"p.{suffix}").read_bytes()
    assert picture.startswith(start)
    if suffix == "svg":
        assert b"<script" not in picture
        assert b"$x_1$" in picture
        assert b"Oblique" not in picture  # the font in which mathtext would set the x


@pytest.mark.slow
def test_the_report_shows_hostile_names_as_text_in_a_browser(tmp_path):
    browser = tool("chromium")
    Path("<b>.jsonl").write_bytes(lines(hostile_records()))
    burgerctl("stats", "<b>.jsonl", "--reference", "<b>.jsonl", "--report", "report.html")
    flags = "--headless --no-sandbox --disable-gpu --no-first-run --disable-background-networking --dump-dom"
    flags += (
        " --disable-component-update --disable-sync --disable-quic --host-resolver-rules=MAP\t*\t~NOTFOUND"
    )
    command = [
        browser,
        *(flag.replace("\t", " ") for flag in flags.split(" ")),
        f"--user-data-dir={tmp_path}/profile",
    ]
    dom = subprocess.run(
        [*command, (tmp_path / "report.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert "<title>burgerctl report</title>" in dom
    assert "<td>&lt;script&gt;document.title='run'&lt;/script&gt;</td>" in dom
    assert "<td>$x_1$</td>" in dom
    assert not re.search("<script|<b>", dom)
    assert re.findall(r'<img [^>]*src="?(.{10})', dom) == ["data:image"]
    assert dom.index("These recipes match") < dom.index("count_overlap")


def test_the_order_of_a_sum_does_not_decide_a_mean_that_lies_on_a_half():
    halves = 4.4689349435 * (1 + np.array([-1e-15, 1e-15]))
    first, second = (burgerctl("stats", "--json", stdin=[{"ingredients": {"a": x}}]).json for x in halves)
    assert first["ingredients"] == second["ingredients"]


@pytest.mark.usefixtures("quick_briefs")
def test_what_is_distinctive_is_named():
    lamb = burgerctl("sample", "--with", "lamb", "--n", 2000, "--seed", 1).out
    named = [each["ingredient"] for each in burgerctl("stats", "--json", stdin=lamb).json["distinctive"]]
    assert named[0] == "lamb"
    assert {"feta", "mint", "yogurt"} <= set(named)
    assert stats(corpora.glazes(400, 1), corpora.glazes())["distinctive"] == []


def verdict(records, reference, *flags):
    Path("reference.jsonl").write_bytes(lines(reference))
    return " ".join(burgerctl("stats", "--reference", "reference.jsonl", *flags, stdin=records).text.split())


def test_one_frequency_that_is_far_off_is_no_match():
    real, ours = (corpora.scattered(3000, 300, 6, seed) for seed in (1, 2))
    assert "These recipes match" in verdict(ours, real)
    for record in ours[:200]:
        record["ingredients"]["i299"] = record["ingredients"].pop(next(iter(record["ingredients"])))
    assert "in ingredient frequencies, by more than chance" in verdict(ours, real)


@pytest.mark.slow
def test_recipes_that_a_forest_detects_are_no_match():
    """Shuffling each ingredient's amounts keeps every summary, and breaks the total."""
    real, ours = corpora.glazes(300), corpora.glazes(300)
    for name in ("silica", "soda"):
        amounts = np.random.default_rng(len(name)).permutation([r["ingredients"][name] for r in ours])
        for record, amount in zip(ours, amounts.tolist()):
            record["ingredients"][name] = amount
    Path("held.jsonl").write_bytes(lines(corpora.glazes(100, 1)))
    said = verdict(ours, real, "--holdout", "held.jsonl")
    assert "can be told from real ones" in said
    assert "match" not in said
