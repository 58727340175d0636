"""The parser of --where, against Python's own arithmetic."""

import contextlib
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from burgerctl import Brief, BurgerctlError, Recipes, UsageError
from burgerctl.api.briefs import with_tables_read
from burgerctl.brief.resolution import resolve
from burgerctl.brief.symbols import SymbolTable
from burgerctl.formats.tables.ingredient_tables import read_groups
from tests.damage import EDITS, damaged

NAMES = ("a", "b", "fly ash", "w/b", "n-heptane", "Ca(OH)2", "10", "x<=y", "1,2-diol", "odd`one")
GROUPS = {"g": ["a", "fly ash"]}


def terms(*where, **more):
    brief = with_tables_read(Brief(where=where, groups=GROUPS, **more))
    return resolve(brief, SymbolTable(brief, NAMES, ""))


def holds(clause, **amounts):
    table = np.array([[amounts.get(name, 0) for name in NAMES]], float)
    recipe = Recipes.from_masks(NAMES, table > 0, table)
    return all(bound.holds(recipe)[0] for bound in terms(clause).bounds)


ATOMS = {
    "a": lambda x: x["a"],
    "B": lambda x: x["b"],
    "fly  ash": lambda x: x["fly ash"],
    "@G": lambda x: x["a"] + x["fly ash"],
    "count()": lambda x: sum(map(bool, x.values())),
    "count(@g, b)": lambda x: bool(x["a"]) + bool(x["b"]) + bool(x["fly ash"]),
    "`10`": lambda x: x["10"],
}
SUMS = st.lists(st.tuples(st.integers(1, 4), st.sampled_from(list(ATOMS))), min_size=1, max_size=3)
AMOUNTS = st.fixed_dictionaries(dict.fromkeys(("a", "b", "fly ash", "10"), st.integers(0, 3)))


@pytest.mark.slow
@given(SUMS, SUMS, st.integers(0, 12), st.integers(0, 12), AMOUNTS)
def test_a_bounded_ratio_holds_just_where_exact_fractions_say(above, below, low, width, amounts):
    top, bottom = (" + ".join(f"{k}*{atom}" for k, atom in side) for side in (above, below))
    x, y = (sum(k * ATOMS[atom](amounts) for k, atom in side) for side in (above, below))
    expected = y != 0 and Fraction(low, 10) <= Fraction(x, y) <= Fraction(low + width, 5)
    assert holds(f"{low / 10} <= ({top})/({bottom}) <= {(low + width) / 5}", **amounts) == expected
    assert holds(f"-({top}) + 0.5*a >= -({bottom})*2 - {low}", **amounts) == (
        -x + amounts["a"] / 2 >= -2 * y - low
    )


@pytest.mark.parametrize("name", NAMES)
def test_only_a_name_that_is_a_number_needs_backquotes(name):
    alone = f"`{name}`" if name.isdigit() else name.upper()
    for clause in (f"{alone} ≥ 2", f"2*`{name.replace('`', '``')}`>=4"):
        assert holds(clause, **{name: 2})
        assert not (holds(clause, **{name: 1.9}))


def test_a_known_name_wins_over_the_signs_in_it():
    assert holds(
        "w/b + n-heptane - Ca(OH)2 >= 2*1,2-diol", **{"w/b": 1, "n-heptane": 4, "Ca(OH)2": 1, "1,2-diol": 2}
    )
    assert terms(only=["1,2-diol,`a`", "@g"]).banned.tolist() == [
        n not in ("1,2-diol", "a", "fly ash") for n in NAMES
    ]


@pytest.mark.parametrize(
    ("clause", "place", "cause"),
    [
        ("a*b<=3", 2, "product of two amounts"),
        ("a/b<=fly ash", 4, "product of two amounts"),
        ("a/b+b/a<=3", 4, "product of two amounts"),
        ("a/(b<=3", 5, "expected ) to close the ( at character 3"),
        ("a)<=3", 2, "closes nothing"),
        ("a+<=3", 3, "expected a name or a number"),
        ("a<3", 2, "expected <= or >="),
        ("a+b", 4, "expected <= or >="),
        ("a + fly asch <= 3", 5, "did you mean 'fly ash'"),
        ("a>=2b", 4, "write 2*b"),
        ("count(@h)<=1", 7, "unknown group '@h'"),
        ("`a<=3", 1, "never closed"),
        ("a/0<=1", 2, "divides by zero"),
        ("1<=2", 2, "compares no amount"),
        ("a+b<=1e999", 4, "too large"),
        ("(" * 40 + "a" + ")" * 40 + "<=1", 33, "nested over 32 deep"),
        ("__import__('os')<=1", 1, "unknown ingredient"),
    ],
)
def test_a_fault_is_pointed_at(clause, place, cause):
    with pytest.raises(UsageError) as refusal:
        terms(clause)
    message, shown, caret = str(refusal.value).split("\n")
    assert cause in message
    assert shown[2:] == clause[: place + 39]
    assert caret.index("^") - 1 == place


def test_the_limits_on_length():
    for where in (["a+" * 600 + "a<=1"], ["a<=1"] * 101):
        with pytest.raises(UsageError, match="limit"):
            terms(*where)


def read_brief(path):
    return resolve(brief := with_tables_read(Brief.read(path)), SymbolTable(brief, NAMES, ""))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("read", "good"),
    [
        (lambda path: terms(path.read_text("latin-1")), "0.3<=(a+2*`b`)/(@g-count(a,b))<=2e1"),
        (
            read_brief,
            "with: {a: 1, b: }\nwhere: [a<=b]\nstep: [5, a=1]\ngroups: {g: [a]}\ntotal: 9\nonly: a,b\n",
        ),
        (read_groups, "group;ingredient\ng;a\ng;b\n"),
    ],
)
@given(EDITS)
def test_mistyped_text_is_read_or_refused_and_never_crashes(read, good, edits):
    (path := Path("given")).write_text(good)
    assert read(path)
    path.write_bytes(damaged(good.encode(), edits))
    with contextlib.suppress(BurgerctlError):
        read(path)


@pytest.mark.parametrize("table", ["a,g\nb,g\n", "Our groups;\nGroup;Ingredient\ng; a\ng;b\n;c\n"])
def test_a_table_of_groups_with_or_without_a_header(table):
    Path("g.csv").write_bytes(table.encode("utf-16"))
    assert read_groups("g.csv") == {"g": ["a", "b"]}
