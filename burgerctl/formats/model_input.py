"""What a trained model takes: new recipes that are read as its table was, and brought to its unit."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from burgerctl.data.digits import common_total
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import like
from burgerctl.data.recipes import Recipes
from burgerctl.data.schema import Column, Role, Schema, TableReading
from burgerctl.formats.labels import ConsistencyCheck, respelled
from burgerctl.formats.records.basis import UnitConverter, labels_of
from burgerctl.formats.records.pieces import PIECE_BYTES, Input, batches_in
from burgerctl.formats.sources import DataSource
from burgerctl.formats.stored.checkpoint import Checkpoint, model_folder, read_model
from burgerctl.formats.stored.elements import are_elements
from burgerctl.formats.tables.cells.substances import are_formulas
from burgerctl.formats.tables.cells.titles import unit_label
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.units import basis_of, unit_named


@dataclass(frozen=True)
class ModelInput:
    """`total` is the sum that all of the model's recipes have, if there is one."""

    ingredients: Sequence[str]
    settings: Sequence[str]
    results: Sequence[str]
    unit: str
    total: float | None
    reading: TableReading | None

    @classmethod
    def of(cls, checkpoint: Checkpoint) -> "ModelInput":
        header = checkpoint.header
        return cls(
            ingredients=header.names,
            settings=[setting.name for setting in header.settings],
            results=[condition.name for condition in header.conditions],
            unit=header.unit,
            total=checkpoint.total,
            reading=header.reading,
        )

    @classmethod
    def load(cls, model: str | Path) -> "ModelInput":
        mask, score = read_model(model_folder(model))
        return cls.of(score or mask)

    @classmethod
    def like(cls, recipes: Recipes, unit: str) -> "ModelInput":
        """What these recipes are in, for others that are compared with them."""
        total = common_total(recipes)
        return cls(recipes.names, (), (), unit, total, recipes.reading)

    @cached_property
    def schema(self) -> Schema:
        names = {Role.ingredient: self.ingredients, Role.setting: self.settings, Role.result: self.results}
        return Schema(tuple(Column(name, name, role) for role in names for name in names[role]))

    @property
    def units(self) -> dict[str, str]:
        """The units that the table's headers gave its settings and results, unless their names keep them."""
        columns = (each for each in self.remembered[0].columns if each.role in (Role.setting, Role.result))
        units = {each.name: unit_label(each.title) for each in columns if not unit_label(each.name)}
        return {name: unit for name, unit in units.items() if unit}

    @property
    def remembered(self) -> tuple[TableReading, Schema]:
        return self.reading or TableReading(), self.schema

    @cached_property
    def converter(self) -> UnitConverter:
        return UnitConverter(self.unit, self.total, self.ingredients)

    def read(
        self, source: DataSource, layout: Layout = Layout(), consistency: ConsistencyCheck | None = None
    ) -> Iterator[Recipes]:
        """The recipes of a file, in their own unit."""
        from burgerctl.formats.reading import read_batches

        consistency = consistency or ConsistencyCheck(converted=True)
        return read_batches(source, layout, consistency=consistency, remembered=self.remembered)

    def _require_a_basis(self, recipes: Recipes) -> None:
        """A model of chemicals that states no basis cannot take one. One of elements may take formulas."""
        bases = {unit: basis_of(unit_named(unit)) for unit in recipes.units()}
        has_own_units = not self.unit and any(labels_of(tuple(self.ingredients)))
        if has_own_units or basis_of(unit_named(self.unit)):
            return
        allowed = (None, "atoms", "moles") if are_elements(self.ingredients) else (None,)
        stated = [unit for unit, basis in bases.items() if basis not in allowed]
        if stated and are_formulas(self.ingredients):
            raise BurgerctlError(
                f"these recipes are in {quote(stated[0])}, and the model or the reference does not say "
                "whether it goes by weight or by moles; make it again from a table that has its unit"
            )

    def convert(self, recipes: Recipes) -> Recipes:
        """The recipes in the model's unit, and under its names where those differ only by a label."""
        self._require_a_basis(recipes)
        converted = self.converter(recipes)
        names = respelled(like(converted.names), like(self.ingredients))
        if names == converted.names:
            return converted
        renamed = replace(converted, names=names)
        return renamed if converted.records is None else renamed.with_keys(converted)

    def read_all(self, source: DataSource, layout: Layout = Layout()) -> Recipes:
        """All the recipes of a file, as the model takes them."""
        return Recipes.join(map(self.convert, self.read(source, layout)))


def input_for(
    model: str | Path | None,
    sources: Iterable[DataSource],
    consistency: ConsistencyCheck | None = None,
    may_be_empty: bool = False,
    piece_bytes: int | None = PIECE_BYTES,
) -> Iterator[Input]:
    """The recipes of these files in their own units, and the rest of a long one in pieces for workers.

    Tables are read as the model's was, if there is one.
    """
    from burgerctl.formats.reading import or_nothing, read_input

    remembered = None if model is None else ModelInput.load(model).remembered
    consistency = consistency or ConsistencyCheck()
    for source in sources:
        items = read_input(source, None, piece_bytes, consistency=consistency, remembered=remembered)
        yield from or_nothing(items) if may_be_empty else items


def read_for(
    model: str | Path | None,
    sources: Iterable[DataSource],
    consistency: ConsistencyCheck | None = None,
    may_be_empty: bool = False,
) -> Iterator[Recipes]:
    """As `input_for`, but all parsed here."""
    for item in input_for(model, sources, consistency, may_be_empty, piece_bytes=None):
        yield from batches_in(item)


def read_reference(model: str | Path | None, sources: Iterable[DataSource], recipes: Recipes) -> Recipes:
    """The recipes that these are to cite. Without a model, compositions find a table's column of formulas."""
    from burgerctl.formats.reading import read_batches

    remembered = None
    if model is not None:
        remembered = ModelInput.load(model).remembered
    elif are_elements(recipes.names):
        results = recipes.property_names()
        remembered = ModelInput(recipes.names, recipes.setting_names(), results, "", None, None).remembered
    layout, consistency = Layout(is_reference=True), ConsistencyCheck()
    return Recipes.join(
        batch
        for source in sources
        for batch in read_batches(source, layout, consistency=consistency, remembered=remembered)
    )
