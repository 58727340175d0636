"""`--replace` finds substitutes that stand beside what they replace, and balances their charge."""

from collections import Counter

import numpy as np
import pytest

from tests.driver import burgerctl, lines, refusal

pytestmark = pytest.mark.usefixtures("quick_briefs")

SMALL = "mask: {width: 32, steps: 250}\nscore: {width: 64, layers: 2, steps: 400}\n"


def trained(shared_folder, name, records):
    def train(folder):
        (folder / "lab.jsonl").write_bytes(lines(records))
        (folder / "small.yaml").write_text(SMALL)
        flags = "--config", folder / "small.yaml", "--seed", 1, "--threads", 1
        burgerctl("train", folder / "lab.jsonl", "-o", folder, *flags)

    return shared_folder(name, train)


@pytest.fixture(scope="module")
def conductors(shared_folder):
    """Si is only ever a dopant for P in the argyrodites, and Ta one for Zr in the garnets."""
    formulas = [{"Li": 7, "La": 3, "Zr": 2, "O": 12}]
    formulas += [{"Li": 6, "P": 1, "S": 5, halogen: 1} for halogen in ("Cl", "Br", "I")]
    for x in np.arange(1, 10) / 20:
        formulas += [{"Li": 6 + x, "P": 1 - x, "Si": x, "S": 5, halogen: 1} for halogen in ("Br", "I")]
        formulas += [{"Li": 7 - x, "La": 3, "Zr": 2 - x, "Ta": x, "O": 12}]
        formulas += [{"Li": 6, "P": 1, "S": 5, "Cl": x, "Br": 1 - x}]
    rounded = ({name: round(float(n), 2) for name, n in formula.items()} for formula in formulas)
    return trained(shared_folder, "conductors", [{"ingredients": each, "unit": "atoms"} for each in rounded])


@pytest.fixture(scope="module")
def mortar(shared_folder):
    """Every mix has cement. Ash takes the place of some of it, and fibre is added on top."""
    rng, records = np.random.default_rng(0), []
    for _ in range(200):
        binder, ash = rng.normal(400, 15), rng.uniform(40, 200) * (rng.random() < 0.4)
        mix = {"cement": binder - ash, "ash": ash, "sand": rng.normal(900, 30), "water": rng.normal(180, 8)}
        mix["fibre"] = rng.uniform(40, 200) * (rng.random() < 0.5)
        records.append({"ingredients": {name: round(x, 1) for name, x in mix.items()}})
    return trained(shared_folder, "mortar-with-ash", records)


def replaced(model, near, name, *flags, stdin=()):
    flags = "--model", model, "--near", near, "--replace", name, *flags
    return burgerctl("sample", *flags, "--n", 50, "--seed", 1, "--threads", 1, stdin=stdin)


def commonest(formulas):
    return dict(Counter(tuple(formula.items()) for formula in formulas).most_common(1)[0][0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("near", "name", "expected"),
    [
        ("Li6PS5Br", "P", {"Li": 7, "Si": 1, "S": 5, "Br": 1}),
        ("Li6PS5Cl", "P", {"Li": 7, "Si": 1, "S": 5, "Cl": 1}),
        ("Li7La3Zr2O12", "Zr", {"Li": 5, "La": 3, "Ta": 2, "O": 12}),
    ],
)
def test_a_dopant_takes_the_whole_site_and_lithium_balances_it(conductors, near, name, expected):
    result = replaced(conductors, near, name)
    assert commonest(result.recipes) == expected
    assert not any(name in formula for formula in result.recipes)
    assert "no good substitute" not in result.err
    assert f"--with '{name}' keeps some" in result.err


@pytest.mark.slow
def test_a_host_that_must_stay_is_doped(conductors):
    formulas = replaced(conductors, "Li6PS5I", "P", "--with", "P").recipes
    doped = [formula for formula in formulas if "Si" in formula]
    assert len(doped) >= 45
    assert len({formula["Si"] for formula in doped}) > 3
    for formula in doped:
        x = formula["Si"]
        assert formula == pytest.approx({"Li": 6 + x, "P": 1 - x, "Si": x, "S": 5, "I": 1})
    formulas = replaced(conductors, "Li6PS5I", "P", "--with", "P=0.7").recipes
    assert commonest(formulas) == {"Li": 6.3, "P": 0.7, "Si": 0.3, "S": 5, "I": 1}


@pytest.mark.slow
def test_what_every_blend_holds_is_replaced_in_part_by_what_displaces_it(mortar):
    mine = [{"ingredients": {"cement": 400, "sand": 900, "water": 180}}]
    result = replaced(mortar, "-", "cement", stdin=mine)
    assert "only a part of it is replaced" in result.err
    assert all(mix.keys() == {"cement", "ash", "sand", "water"} for mix in result.recipes)
    assert np.median([mix["cement"] + mix["ash"] for mix in result.recipes]) == pytest.approx(400, rel=0.05)
    assert "nothing in its place" in refusal(
        "sample", "--model", mortar, "--near", "-", "--replace", "water", stdin=mine
    )


@pytest.mark.slow
def test_the_built_in_superconductors_dope_as_their_table_does():
    formulas = replaced("superconductors", "BaFe2As2", "Fe").recipes
    assert np.mean([bool(formula.keys() & {"Co", "Ni", "Ru", "Rh"}) for formula in formulas]) > 0.6
