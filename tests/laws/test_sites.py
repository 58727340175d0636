"""Finding the sites of formulas, and telling a table of compounds from one of blends."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from burgerctl.data.summary import Sketch
from burgerctl.formats.records.jsonl import from_records
from burgerctl.laws.sites import are_compounds, find_sites, whole_sites_share
from tests import corpora

METALS = ["La", "Sr", "Ba", "Ti", "Zr", "Mn", "Fe", "Co", "Ni", "Cu"]


def recipes_of(*formulas):
    return from_records([{"ingredients": formula} for formula in formulas])


def sites_of(*formulas):
    """The host and the size of each element's site, in the last formula."""
    recipes = recipes_of(*formulas)
    hosts, sizes = find_sites(recipes)
    names = [recipes.names[index] for index in recipes.indices]
    return {names[k]: (names[hosts[k]], sizes[k]) for k in range(recipes.offsets[-2], len(names))}


def test_a_dopant_shares_its_hosts_site():
    sites = sites_of({"La": 1.85, "Sr": 0.15, "Cu": 1, "O": 4})
    assert sites == {"La": ("La", 2), "Sr": ("La", 2), "Cu": ("Cu", 1), "O": ("O", 4)}


def test_a_cation_shares_no_site_with_an_anion():
    sites = sites_of({"La": 0.9, "Sr": 0.1, "Fe": 1, "As": 1, "O": 0.9, "F": 0.1})
    assert sites["Sr"] == ("La", 1)
    assert sites["F"] == ("O", 1)
    assert sites_of({"Ba": 1.1, "O": 6.9}) == {"Ba": ("Ba", 1.1), "O": ("O", 6.9)}


def test_tellurium_shares_a_site_with_either_side():
    assert sites_of({"Fe": 1, "Se": 0.4, "Te": 0.6})["Se"] == ("Te", 1)
    assert sites_of({"Li": 6.5, "La": 3, "Zr": 1.75, "Te": 0.25, "O": 12})["Te"] == ("Zr", 2)


def test_a_mobile_ion_is_left_alone():
    sites = sites_of({"Li": 1.3, "Al": 0.3, "Ti": 1.7, "P": 3, "O": 12})
    assert sites["Al"] == ("Ti", 2)
    assert sites["Li"] == ("Li", 1.3)


@pytest.mark.parametrize("host", ["La", "Mn"])
def test_the_rest_of_the_table_settles_a_choice(host):
    plain = {host: 0.8, "Sr": 0.2, "O": 3}
    assert sites_of(plain, {"La": 0.8, "Sr": 0.2, "Mn": 0.8, "Co": 0.2, "O": 3})["Sr"] == (host, 1)


@pytest.mark.parametrize(
    ("formula", "share"),
    [
        ({"Y": 1, "Ba": 2, "Cu": 3, "O": 6.9}, 1),
        ({"Na": 0.7, "Co": 1, "O": 2}, 1),
        ({"Y": 1.04, "Ba": 2, "Cu": 3, "O": 7}, 0),
        ({"Li": 2.1, "O": 1.05}, 0),
    ],
)
def test_only_anions_and_mobile_ions_may_have_vacancies(formula, share):
    assert whole_sites_share(Sketch.of(recipes_of(formula))) == share


def test_repeats_count_in_the_share():
    whole, broken = {"Mg": 1, "B": 2}, {"Mg": 1, "B": 2.1}
    assert whole_sites_share(Sketch.of(recipes_of(whole, whole, broken, whole))) == 0.75


def test_compounds_are_told_from_blends():
    doses = np.linspace(0.05, 0.45, 9).round(2).tolist()
    assert are_compounds(recipes_of(*({"La": 2 - x, "Sr": x, "Cu": 1, "O": 4} for x in doses)))
    assert are_compounds(recipes_of(*({"Yb": x, "Co": 4, "Sb": 12} for x in doses)))
    assert not are_compounds(recipes_of(*({"Fe": 80 - k, "B": 20 + k} for k in range(9))))
    assert not are_compounds(recipes_of(*({"Nb": 1 - x, "Ti": x} for x in doses)))
    assert not are_compounds(from_records(corpora.salts()))


@given(st.lists(st.tuples(st.integers(1, 6), st.integers(1, 49)), min_size=1, max_size=5), st.randoms())
def test_doped_sites_are_whole_in_any_order(sites, random):
    counts = [count for size, percent in sites for count in (size - percent / 100, percent / 100)]
    entries = list(zip(METALS, counts))
    random.shuffle(entries)
    assert whole_sites_share(Sketch.of(recipes_of(dict(entries)))) == 1


@given(
    st.lists(
        st.dictionaries(st.sampled_from([*METALS, "O", "F"]), st.integers(1, 60), min_size=1), min_size=1
    )
)
def test_a_site_holds_the_atoms_of_its_elements_and_its_host_has_the_most(formulas):
    recipes = recipes_of(*({name: n / 20 for name, n in formula.items()} for formula in formulas))
    hosts, sizes = find_sites(recipes)
    assert (recipes.rows[hosts] == recipes.rows).all()
    assert (hosts[hosts] == hosts).all()
    assert (recipes.amounts[hosts] >= recipes.amounts).all()
    assert np.bincount(hosts, recipes.amounts)[hosts] == pytest.approx(sizes)
