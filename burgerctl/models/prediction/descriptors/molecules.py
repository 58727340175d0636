"""Descriptors of molecules from their SMILES strings, by RDKit, which is an optional extra."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Floats


def _rdkit() -> Any:
    try:
        import rdkit.Chem.Descriptors
    except ImportError:
        raise BurgerctlError(
            "descriptors from SMILES need RDKit; install it with `pip install rdkit`, "
            "or in a clone with `pip install '.[chem]'`"
        ) from None
    return rdkit


def descriptor_names() -> tuple[str, ...]:
    return tuple(name for name, _ in _rdkit().Chem.Descriptors.descList)


@lru_cache(maxsize=8192)
def _described(smiles: str) -> dict[str, float]:
    rdkit = _rdkit()
    with rdkit.rdBase.BlockLogs():
        # RDKit takes whatever follows a space for the molecule's name.
        molecule = rdkit.Chem.MolFromSmiles(smiles) if smiles and " " not in smiles else None
        return {} if molecule is None else dict(rdkit.Chem.Descriptors.CalcMolDescriptors(molecule, np.nan))


def describe_molecules(smiles: Sequence[str], columns: Sequence[str]) -> Floats:
    """An array of shape (molecules, columns), with NaN for a text that is no molecule."""
    rows = [[_described(text).get(column, np.nan) for column in columns] for text in smiles]
    values = np.array(rows, float).reshape(len(smiles), len(columns))
    return np.where(np.isfinite(values), values, np.nan)
