"""Charges on the stand-in for a GPU, held to those of the host."""

from types import SimpleNamespace

import msgspec
import pytest

from burgerctl.data.arrays import namespace, to_host
from burgerctl.data.recipes import Recipes
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.tables.cells.formula import parse_formula
from burgerctl.laws.neutrality import textbook_law
from tests.gpu.stand_in import GPU, a_gpu
from tests.laws.test_valences import IMPOSSIBLE, KNOWN


def test_every_kind_of_charge_is_that_of_the_host():
    formulas = [*" ".join(KNOWN.values()).split(), *IMPOSSIBLE]
    recipes = from_records([{"ingredients": parse_formula(text).atoms} for text in formulas])
    law = msgspec.structs.replace(textbook_law(), allowances=(("O", 1.1),))
    with a_gpu():
        xp = namespace(SimpleNamespace(device=GPU))
        arrays = (xp.asarray(array) for array in (recipes.offsets, recipes.indices, recipes.amounts))
        sent = Recipes(recipes.names, *arrays)
        assert to_host(law.charges(sent).net) == pytest.approx(law.charges(recipes).net)
        assert to_host(law.admits_counts(sent)).tolist() == law.admits_counts(recipes).tolist()
