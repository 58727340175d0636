"""A table of compounds is learned as sites, and every use of a model keeps them."""

import math
from pathlib import Path

import numpy as np
import pytest

import burgerctl as api
from burgerctl.sampling.shortlist import SearchSettings, ShortlistSearch
from tests import corpora
from tests.driver import ROOT, burgerctl, lines, refusal, rough_calibration

pytestmark = pytest.mark.usefixtures("quick_briefs", "_short_search")

A_SITE = {2: ["Ca", "Sr", "Ba"], 3: ["La", "Nd", "Sm", "Gd", "Y"]}
B_SITE = {4: ["Ti", "Zr", "Sn", "Hf"], 3: ["Al", "Ga", "Sc", "In"]}
SMALL = "mask: {width: 32, steps: 250}\nscore: {width: 64, layers: 2, steps: 300}\n"
SUPERCONDUCTORS = "--model", "superconductors", "--seed", 1


def perovskites(count, seed=0):
    """Made-up ABO3 and A2BO4, most with one shared site. Hardness rises with Zr. A2BO4 is fired hot."""
    rng, records = np.random.default_rng(seed), []
    for _ in range(count):
        a, b, size = [(2, 4, 1), (3, 3, 1), (2, 4, 2)][rng.integers(3)]
        formula, shared = {"O": size + 2}, rng.integers(3)
        for site, (names, atoms) in enumerate([(A_SITE[a], size), (B_SITE[b], 1)]):
            host, dopant = rng.permutation(names)[:2].tolist()
            x = float(rng.choice([0.05, 0.1, 0.2, 0.25, 0.3, 0.4]))
            formula |= {host: round(atoms - x, 2), dopant: x} if site == shared else {host: atoms}
        hardness = round(5 + 4 * formula.get("Zr", 0) + formula.get("Sr", 0) + rng.normal(0, 0.1), 2)
        keys = {"properties": {"hardness": hardness}, "settings": {"firing": "hot" if size == 2 else "cool"}}
        records.append({"ingredients": formula, **keys, "unit": "atoms"})
    return records


def sites(formula):
    sizes = (sum(formula.get(name, 0) for names in s.values() for name in names) for s in (A_SITE, B_SITE))
    return *(round(size, 3) for size in sizes), formula.get("O")


def share_of_perovskites(formulas):
    return np.mean([sites(formula) in ((1, 1, 3), (2, 1, 4)) for formula in formulas])


@pytest.fixture
def _short_search(monkeypatch):
    settings = SearchSettings(first_candidates=4096, later_candidates=2048, levels=(0.5, 0.3), elite=40)
    monkeypatch.setattr(ShortlistSearch.__init__, "__defaults__", (settings,))


@pytest.fixture(scope="module")
def perovskite(shared_folder):
    def train(folder):
        (folder / "lab.jsonl").write_bytes(lines(perovskites(150)))
        (folder / "small.yaml").write_text(SMALL)
        flags = "--config", folder / "small.yaml", "--property", "hardness", "--seed", 1, "--threads", 1
        assert "learned as sites" in burgerctl("train", folder / "lab.jsonl", "-o", folder, *flags).err

    return shared_folder("perovskite", train)


def sample(model, *flags):
    return burgerctl("sample", "--model", model, "--seed", 1, "--threads", 1, *flags)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "n"),
    [
        ("", 2000),
        ("--maximize hardness --novel {lab}", 10),
        ("--near Sr0.8Ba0.2TiO3", 200),
        ("--near Sr0.8Ba0.2TiO3 --replace Ba", 50),
        ("--with Zr=0.2", 100),
        ("--where Zr+Ti=1 --without Ba", 100),
        ("--step 0.1", 200),
    ],
)
def test_a_small_table_keeps_its_sites(perovskite, flags, n):
    formulas = sample(perovskite, "--n", n, *flags.format(lab=perovskite / "lab.jsonl").split()).recipes
    assert len(formulas) == n
    assert share_of_perovskites(formulas) >= 0.95
    assert all(count == round(count, 2) for formula in formulas for count in formula.values())


@pytest.mark.slow
def test_settings_follow_the_formula(perovskite):
    records = sample(perovskite, "--n", 300, "--set", "firing=hot").records
    assert np.mean([record["ingredients"]["O"] == 4 for record in records]) > 0.8


@pytest.mark.slow
def test_a_shortlist_in_percent_is_of_whole_formulas(perovskite):
    shortlist = sample(perovskite, "--n", 10, "--maximize", "hardness", "--total", 100).recipes
    assert {round(formula["O"]) for formula in shortlist} <= {60, 57}


def test_a_total_only_scales_the_formulas():
    formulas = sample("superconductors", "--n", 50).recipes
    scaled = sample("superconductors", "--n", 50, "--total", 100).records
    for formula, record in zip(formulas, scaled, strict=True):
        percent = {name: 100 * count / sum(formula.values()) for name, count in formula.items()}
        assert record["ingredients"] == pytest.approx(percent, abs=0.02)
        assert record["unit"] == "at%"


@pytest.mark.slow
def test_a_fixed_percentage_picks_the_formulas_that_have_it(perovskite):
    for formula in sample(perovskite, "--n", 50, "--total", 100, "--with", "Ti=20").recipes:
        assert (formula["Ti"], formula["O"]) == (20, 60)


@pytest.mark.slow
def test_a_count_that_no_compound_has_is_refused(perovskite):
    assert "sites of a known compound" in refusal("sample", "--model", perovskite, "--with", "O=17.5")


@pytest.mark.slow
def test_shards_add_up_although_lists_are_declined():
    whole = sample("superconductors", "--n", 3000)
    assert all(math.isfinite(count) for formula in whole.recipes for count in formula.values())
    shards = [sample("superconductors", "--n", 3000, "--shard", f"{i}/3").out for i in range(3)]
    assert b"".join(shards) == whole.out


@pytest.mark.slow
def test_the_estimated_chance_of_a_formula_is_the_counted_one():
    flags = "discover", *SUPERCONDUCTORS, "--target", "YBa2Cu3O7", "--threads", 1
    (estimated,), (counted,) = burgerctl(*flags).records, burgerctl(*flags, "--n", 50_000).records
    assert counted["hits_end"] > 200
    for name in ("p_mask", "p_end"):
        assert estimated[name] == pytest.approx(counted[name], rel=0.15)


def test_counts_are_not_noised_and_lists_are():
    assert "--space mask" in refusal("reverse", *SUPERCONDUCTORS, "--n", 2)
    assert len(burgerctl("reverse", *SUPERCONDUCTORS, "--n", 2, "--space", "mask").records) == 2


def test_percentages_are_not_varied_as_counts():
    assert "formula units" in refusal("sample", *SUPERCONDUCTORS, "--near", "Mg33.33B66.67")


def test_stages_that_are_trained_apart_agree_on_the_kind():
    Path("compounds.jsonl").write_bytes(lines(perovskites(40)))
    Path("salts.jsonl").write_bytes(lines(corpora.salts(40)))
    burgerctl("convert", "compounds.jsonl", "--total", 100, "-o", "percent.jsonl")
    for table in ("compounds", "salts", "percent"):
        for command in ("train-mask", "train-score"):
            with rough_calibration():
                said = burgerctl(command, f"{table}.jsonl", "--steps", 1, "--seed", 1, "-o", table).err
            assert ("learned as sites" in said) == (table == "compounds")


def test_the_papers_method_learns_compounds_as_blends():
    config = ROOT / "tests/fixtures/v5/paper.yaml"
    records = [{"ingredients": record["ingredients"]} for record in perovskites(40)]
    assert not api.train(records, "model", config=config, steps=1, seed=1, threads=1).has_sites


def tantalates():
    """A family with a new element, a new count and a new shape."""
    hosts = ["Sr", "Ba", "Ca"]
    pairs = [(host, dopant) for host in hosts for dopant in hosts if host != dopant]
    formulas = [{a: 2 - x, b: x, "Ta": 2, "O": 7} for a, b in pairs for x in (0.15, 0.5, 0.75)]
    return [{"ingredients": formula, "unit": "atoms"} for formula in formulas]


@pytest.mark.slow
def test_a_tuned_model_keeps_the_sites_of_its_own_table(perovskite):
    Path("few.jsonl").write_bytes(lines(tantalates()))
    burgerctl("train", "few.jsonl", "--from", perovskite, "--steps", 150, "--seed", 1, "-o", "tuned")
    formulas = sample("tuned", "--n", 500).recipes
    assert np.mean([sites(f) == (2, 0, 7) and f.get("Ta") == 2 for f in formulas]) > 0.85
    assert any(0.15 in formula.values() for formula in formulas)


@pytest.mark.slow
def test_a_table_in_percent_is_tuned_as_blends(perovskite):
    burgerctl("convert", "--total", 100, "-o", "few.jsonl", stdin=tantalates())
    with rough_calibration():
        said = burgerctl(
            "train", "few.jsonl", "--from", perovskite, "--steps", 100, "--seed", 1, "-o", "t"
        ).err
    assert "as blends" in said
    formulas = sample("t", "--n", 200).recipes
    assert [sum(formula.values()) for formula in formulas] == pytest.approx([100] * 200, abs=0.05)
    assert np.median([formula.get("O", 0) for formula in formulas]) == pytest.approx(700 / 11, abs=0.5)
