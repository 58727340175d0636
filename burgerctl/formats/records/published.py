"""Reading the published corpus, burgers_step8.pkl, which is the only pickle that burgerctl opens.

A pickle can call whatever it names. Here the few names that it may use resolve to inert placeholders, and the
arrays are built from their bytes afterwards, so the file cannot run even numpy's code.
"""

import io
import pickle
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import Vocabulary
from burgerctl.data.recipes import Recipes
from burgerctl.formats.text import InputStream

_ALLOWED = {("numpy", "ndarray"), ("numpy", "dtype")} | {
    (f"numpy.{core}.multiarray", name) for core in ("core", "_core") for name in ("_reconstruct", "scalar")
}


def looks_like_pickle(start: bytes) -> bool:
    return re.match(rb"\x80[\x02-\x05]", start) is not None


def _placeholder_class() -> type:
    """Make a new class for each use, since a pickle can set attributes on a class that it names."""

    class Placeholder:
        """Records what the pickle passes to it, and does nothing else."""

        def __init__(self, *arguments: Any) -> None:
            self.arguments = arguments

        def __setstate__(self, state: Any) -> None:
            self.state = state

    return Placeholder


class _RestrictedUnpickler(pickle.Unpickler):
    """An unpickler that accepts only the names of numpy's arrays and scalars."""

    def find_class(self, module: str, name: str) -> type:
        if (module, name) not in _ALLOWED:
            raise pickle.UnpicklingError(f"it refers to {quote(f'{module}.{name}')}, which is not allowed")
        return _placeholder_class()


def _rebuild_array(placeholder: Any) -> NDArray[Any]:
    """Build a numpy array from the pickled state that a placeholder recorded."""
    _, shape, dtype, fortran, data = placeholder.state
    code = dtype.arguments[0]
    order = dtype.state[1]
    if not re.fullmatch(r"[<>|=]([fiu][1248]|U\d{1,4})", order + code):
        raise ValueError(f"it holds an array of type {quote(code)}")
    return np.frombuffer(data, order + code).reshape(shape, order="F" if fortran else "C")


def read_published(source: InputStream) -> Recipes:
    """Read a pickle of [amounts, names, ...] as recipes that are numbered from 0."""
    try:
        data = source.read_all(limits.PICKLE_BYTES)
        table, names, *_ = _RestrictedUnpickler(io.BytesIO(data)).load()
        amounts = _rebuild_array(table).astype(float)
        spellings = names if isinstance(names, list) else _rebuild_array(names).tolist()
        vocabulary = Vocabulary(spellings)
        if amounts.ndim != 2 or not amounts.shape[1] == len(spellings) == len(vocabulary.names):
            raise ValueError("its names do not match its columns")
    except Exception as error:  # A damaged pickle can raise nearly anything.
        raise BurgerctlError(
            f"{source.label} is not a pickle of [amounts, names, ...] like burgers_step8.pkl: {error}"
        ) from None
    bad = np.argwhere(~((amounts >= 0) & (amounts <= limits.LARGEST_AMOUNT)))
    if len(bad):
        row, column = bad[0]
        raise BurgerctlError(
            f"{source.label}, row {row}: the amount of {quote(vocabulary.names[column])} is "
            f"{amounts[row, column]}; amounts must be finite and not negative"
        )
    sparse = Recipes.from_masks(vocabulary.names, amounts > 0, amounts)
    return Recipes(sparse.names, sparse.offsets, sparse.indices, sparse.amounts, np.arange(len(amounts)))
