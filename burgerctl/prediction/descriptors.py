"""What ingredients are: the descriptors that --descriptors names, and experiments as columns of them."""

import logging
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.experiments import Experiments
from burgerctl.data.names import ExactNames, fold, keeps_case, like
from burgerctl.data.recipes import Bools, Floats, Recipes, offsets_of
from burgerctl.data.settings import SettingRange
from burgerctl.formats.labels import LabelledNames
from burgerctl.formats.sources import TableSource
from burgerctl.formats.stored import shipped
from burgerctl.formats.stored.elements import are_elements
from burgerctl.formats.stored.predictor_file import DescriptorSet
from burgerctl.formats.tables.ingredient_tables import DescriptorTable, read_descriptor_table

log = logging.getLogger(__name__)

_MIN_ELEMENTS = 3
_MAX_CORRELATION = 0.98
_MAX_COLUMNS = 200
_LARGEST_Z = 6
_COLUMNS_OF_A_MIXTURE, _COLUMNS_OF_A_CATEGORY = 24, 3
"""A set with more columns is scaled down to weigh as much in the kernel as this many plain inputs."""


def _rdkit() -> Any:
    try:
        import rdkit.Chem.Descriptors
    except ImportError:
        raise BurgerctlError(
            "descriptors from SMILES need RDKit; install it with `pip install rdkit`, "
            "or in a clone with `pip install '.[chem]'`"
        ) from None
    return rdkit


@lru_cache(maxsize=8192)
def _described(smiles: str) -> dict[str, float]:
    rdkit = _rdkit()
    with rdkit.rdBase.BlockLogs():
        # RDKit takes whatever follows a space for the molecule's name.
        molecule = rdkit.Chem.MolFromSmiles(smiles) if smiles and " " not in smiles else None
        return {} if molecule is None else dict(rdkit.Chem.Descriptors.CalcMolDescriptors(molecule, np.nan))


def _describe_molecules(smiles: Sequence[str], columns: Sequence[str]) -> Floats:
    """An array of shape (molecules, columns), with NaN for a text that is no molecule."""
    rows = [[_described(text).get(column, np.nan) for column in columns] for text in smiles]
    values = np.array(rows, float).reshape(len(smiles), len(columns))
    return np.where(np.isfinite(values), values, np.nan)


@cache
def _elements() -> DescriptorTable:
    return read_descriptor_table(shipped.RECIPES / "elements.csv")._replace(label="the table of elements")


def _with_molecules(table: DescriptorTable) -> DescriptorTable:
    if not table.smiles:
        return table
    columns = [name for name, _ in _rdkit().Chem.Descriptors.descList]
    molecules = _describe_molecules(table.smiles, columns)
    is_invalid = np.ravel(np.isnan(molecules).all(1) & ~np.isnan(table.values).all(1))
    if invalid := [
        quote(name) for name, text, fault in zip(table.names, table.smiles, is_invalid) if text and fault
    ]:
        log.warning(
            "%s: the SMILES of %s is not valid, so only its numbers describe it",
            table.label,
            listing(invalid),
        )
    values = np.c_[table.values, molecules]
    return table._replace(columns=(*table.columns, *columns), values=values)


def _informative_columns(values: Floats) -> list[int]:
    """The columns that vary, without those that only repeat an earlier one."""
    (varying,) = np.nonzero(np.fmax.reduce(values, 0) > np.fmin.reduce(values, 0))
    centred = np.nan_to_num(values[:, varying] - np.nanmean(values[:, varying], 0))
    centred /= np.abs(centred).max(0)
    centred /= np.linalg.norm(centred, axis=0)
    kept: list[int] = []
    for column in range(len(varying)):
        if (
            len(kept) < _MAX_COLUMNS
            and np.abs(centred[:, column] @ centred[:, kept]).max(initial=0) < _MAX_CORRELATION
        ):
            kept.append(column)
    return list(varying[kept].tolist())


def _descriptor_set(
    table: DescriptorTable, names: Sequence[str], setting: str, from_smiles: bool
) -> DescriptorSet | None:
    """The table's informative columns, if it describes two or more of these names."""
    has_values = np.append(~np.isnan(table.values).all(1), False)
    rows = np.array(LabelledNames(names).positions_in(table.names), np.int64)
    relevant = table.values[rows[has_values[rows]]]
    if len(relevant) < 2 or not (columns := _informative_columns(relevant)):
        return None
    if missing := [quote(name) for name, row in zip(names, rows) if not has_values[row]]:
        log.info("%s has no descriptors for %s, which count by themselves", table.label, listing(missing))
    values = table.values[has_values[:-1]][:, columns]
    return DescriptorSet(
        setting=setting,
        columns=tuple(table.columns[column] for column in columns),
        centres=tuple(np.nanmean(relevant[:, columns], 0).tolist()),
        deviations=tuple(np.nanstd(relevant[:, columns], 0).tolist()),
        names=tuple(name for name, is_kept in zip(table.names, has_values) if is_kept),
        values=tuple(tuple(None if x != x else float(f"{x:.6g}") for x in row) for row in values.tolist()),
        keep_case=keeps_case(table.names),
        from_smiles=from_smiles,
    )


def _sets_from(source: TableSource, name_lists: dict[str, Sequence[str]]) -> Iterator[DescriptorSet]:
    keyword = fold(source) if isinstance(source, str) else None
    if keyword == "smiles":
        for setting, names in name_lists.items():
            table = DescriptorTable("RDKit", ExactNames(names), (), np.zeros((len(names), 0)), tuple(names))
            table = _with_molecules(table)
            # A few plain names, such as NO and CO, are molecules by chance.
            if 2 * np.isnan(table.values).all(1).sum() < len(names):
                yield from filter(None, [_descriptor_set(table, names, setting, from_smiles=True)])
        return
    if (
        keyword != "elements"
        and isinstance(source, str | Path)
        and not Path(source).exists()
        and source != "-"
    ):
        raise UsageError(f"--descriptors takes elements, smiles, none or a file, and there is no {source}")
    table = _elements() if keyword == "elements" else _with_molecules(read_descriptor_table(source))
    yield from filter(None, (_descriptor_set(table, names, key, False) for key, names in name_lists.items()))


def descriptor_sets(
    sources: Sequence[TableSource], ingredients: Sequence[str], settings: Sequence[SettingRange]
) -> tuple[DescriptorSet, ...]:
    """A set for the ingredients and for each categorical setting that a source describes."""
    if any(isinstance(source, str) and fold(source) == "none" for source in sources):
        if len(sources) > 1:
            raise UsageError("--descriptors none turns them all off, so it stands alone")
        return ()
    if not sources and len(ingredients) >= _MIN_ELEMENTS and are_elements(ingredients):
        log.info("the ingredients are elements, so their descriptors are used; --descriptors none stops that")
        return tuple(_sets_from("elements", {"": ingredients}))
    others = [quote(name) for name in ingredients if not are_elements([name])]
    if not sources and len(ingredients) - len(others) >= max(_MIN_ELEMENTS, 4 * len(others)):
        log.warning(
            "most ingredients are elements, but not %s, so their descriptors are not used; "
            "--descriptors elements uses them",
            listing(others),
        )
    name_lists = {"": ingredients} | {each.name: each.categories for each in settings}
    sets: list[DescriptorSet] = []
    for source in sources:
        if not (
            found := list(_sets_from(source, {key: names for key, names in name_lists.items() if names}))
        ):
            raise UsageError(
                f"--descriptors {source} tells no two ingredients or categories apart; "
                f"they are {listing([quote(name) for names in name_lists.values() for name in names], 6)}"
            )
        sets += found
    return tuple(sets)


class DescriptorEncoder:
    """One set of descriptors. A recipe has their weighted means and spreads, and a category its own."""

    def __init__(self, descriptors: DescriptorSet) -> None:
        self.descriptors = descriptors
        self._names = ExactNames(descriptors.names) if descriptors.keep_case else descriptors.names
        self._values = np.array([*descriptors.values, [None] * len(descriptors.columns)], float)
        self._latest: tuple[Sequence[str], Floats] = (), self._values[:0]

    @property
    def kernel_weight(self) -> float:
        count = len(self.descriptors.columns)
        share = (
            _COLUMNS_OF_A_CATEGORY / count if self.descriptors.setting else _COLUMNS_OF_A_MIXTURE / 2 / count
        )
        return min(1.0, float(np.sqrt(share)))

    def _standardised(self, names: Sequence[str]) -> Floats:
        """The descriptors of each name in standard deviations, or NaN. One that is blank counts as usual."""
        latest_names, values = self._latest
        if names == latest_names:
            return values
        descriptors = self.descriptors
        rows = np.array(LabelledNames(names).positions_in(self._names), np.int64)
        values = self._values[rows]
        if descriptors.from_smiles and (rows < 0).any():
            values[rows < 0] = _describe_molecules(
                [names[i] for i in np.flatnonzero(rows < 0).tolist()], descriptors.columns
            )
        z = ((values - descriptors.centres) / descriptors.deviations).clip(-_LARGEST_Z, _LARGEST_Z)
        values = np.where(np.isnan(z).all(1, keepdims=True), np.nan, np.nan_to_num(z))
        self._latest = names, values
        return values

    def describes(self, names: Sequence[str]) -> Bools:
        return ~np.isnan(self._standardised(names)[:, 0])

    def parts(self, experiments: Experiments) -> Recipes:
        """What the descriptors are of: the ingredients, or the category as a recipe's only ingredient."""
        if not self.descriptors.setting:
            return experiments.recipes
        values = experiments.setting_values(self.descriptors.setting)
        texts = [
            value if isinstance(value, str) else f"{value:.15g}" for value in values if value is not None
        ]
        names, indices = np.unique(np.array(texts, str), return_inverse=True)
        sizes = np.array([value is not None for value in values], np.int64)
        return Recipes(like(names.tolist()), offsets_of(sizes), indices, np.ones(len(indices)))

    def columns(self, experiments: Experiments) -> Floats:
        """For a mixture, the means, the spreads, and last the described ingredients' sum."""
        from scipy import sparse

        parts = self.parts(experiments)
        values = self._standardised(parts.names)
        amounts = parts.amounts * ~np.isnan(values[parts.indices, 0])
        sums = parts.sum_rows(amounts)
        shares = amounts / np.maximum(sums, 1e-300)[parts.rows]
        weights = sparse.csr_array((shares, parts.indices, parts.offsets), (len(parts), len(parts.names)))
        means = weights @ np.nan_to_num(values)
        if self.descriptors.setting:
            return np.asarray(means)
        spreads = np.sqrt((weights @ np.nan_to_num(values) ** 2 - means**2).clip(1e-12))
        return np.c_[means, spreads, sums]
