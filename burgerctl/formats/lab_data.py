"""Reading a laboratory's files as one table of experiments, in one unit."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import chain

import numpy as np

from burgerctl.data.digits import common_total, is_at, to_total, with_unit
from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.experiments import ExperimentTable, RelatedCampaign, Results, State
from burgerctl.data.names import ExactNames, Vocabulary, fold
from burgerctl.data.recipes import Recipes
from burgerctl.data.records.results import failures, results_of
from burgerctl.data.schema import Role, Schema
from burgerctl.formats.blocks import blocks_of, with_blocks
from burgerctl.formats.conversion import rescaled
from burgerctl.formats.joining import Rows, join_results, key_column
from burgerctl.formats.labels import ConsistencyCheck, respelled
from burgerctl.formats.reading import read_contents, renamed
from burgerctl.formats.records.basis import UnitConverter, labels_of, units_by_row
from burgerctl.formats.sources import DataSource
from burgerctl.formats.tables.columns.assignment import assign_roles
from burgerctl.formats.tables.columns.memory import shaped_as_remembered
from burgerctl.formats.tables.columns.roles import ColumnRoles
from burgerctl.formats.tables.layout import ImpliedRoles, Layout
from burgerctl.formats.tables.parsed_rows import CellDiagnostics
from burgerctl.formats.tables.recipe_table import leave_out_summaries, parse_table
from burgerctl.formats.tables.report import warn_of_near_decisions
from burgerctl.formats.tables.sheets.sheet import Sheet
from burgerctl.formats.text import label_of
from burgerctl.formats.units import basis_of, in_base_units, unit_named

log = logging.getLogger(__name__)

_USUAL_REPLICATES = 3
"""A standard deviation that comes without its replicates is taken to be of this many."""
_OTHER_SCALE = 1.5
"""A recipe whose sum is off by this factor is on another scale, and has no mere typing error."""


def _common_unit(parts: Sequence[Recipes]) -> tuple[str, float | None]:
    """The first unit that a record names, and the sum of the recipes that are in it, if they have one.

    Without such a sum, shares and formulas cannot become quantities, so then all become percentages.
    """
    names = [name for part in parts for name in part.units()]
    if not names or (len(parts[0]) and not parts[0].units() and any(labels_of(tuple(parts[0].names)))):
        return "", None
    first = next(part for part in parts if part.units())
    total = common_total(first.take(np.flatnonzero(units_by_row(first)[names[0]])))
    unit, *others = map(unit_named, names)
    if unit.kind == "share" and not unit.basis and (bases := [o.basis for o in others if o.basis]):
        return str(unit.of_basis(bases[0])), total
    if total is None and in_base_units(unit) and any(other.kind in ("share", "parts") for other in others):
        return str(unit_named("%").of_basis(basis_of(unit) or "")), None
    return names[0], total


def in_one_unit(parts: Sequence[Recipes]) -> Recipes:
    """Join sets of recipes, converted to one unit and brought to one scale.

    Names that differ only by a label, as `water` and `water (g)` do, take the spelling of the first set.
    """
    if not parts:
        return Recipes.join([])
    converter = UnitConverter(*_common_unit(parts), parts[0].names)
    first, *others = _on_one_scale(list(map(converter, parts)))
    spelt_alike = (replace(part, names=respelled(part.names, first.names)) for part in others)
    joined = Recipes.join([first, *spelt_alike])
    return with_unit(joined, converter.unit) if joined.units() else joined


def _on_one_scale(parts: Sequence[Recipes]) -> list[Recipes]:
    """Where some recipes are in percent or fractions, scale those that were weighed out to the same sum.

    They are a file of their own, or several rows with one sum.
    """
    if not all((part.amounts > 0).all() and part.sizes.all() for part in parts) or not parts:
        return list(parts)
    sums = [part.sum_rows(part.amounts) for part in parts]
    every = np.concatenate(sums)
    total = max((100.0, 1.0), key=lambda total: int(is_at(every, total).sum()))
    is_far = (every > _OTHER_SCALE * total) | (every < total / _OTHER_SCALE)
    is_share = is_at(every, total)
    if is_share.sum() < max(3, 0.9 * np.count_nonzero(~is_far)) or not is_far.any():
        return list(parts)
    scaled = []
    for part, each in zip(parts, sums):
        rows = (each > _OTHER_SCALE * total) | (each < total / _OTHER_SCALE)
        if not rows.all():
            rows &= is_at(each[:, None], each[rows][:200]).sum(1) > max(1, 0.2 * rows.sum())
        if rows.any():
            log.info(
                "%d recipes sum to about %.4g, and are scaled to the others' %g",
                rows.sum(),
                np.median(each[rows]),
                total,
            )
            part = to_total(part, total, rows)
        scaled.append(part)
    return scaled


def _mean_of(replicates: list[Results], stated: Results) -> Results:
    """A result with the mean of its replicates wherever it is empty, and with the variance of that mean."""
    table, sides = (np.column_stack([each[field] for each in replicates]) for field in (0, 1))
    counts = (~np.isnan(table)).sum(1)
    means = np.nansum(table.clip(-1e100, 1e100), 1) / np.where(counts, counts, np.nan)
    is_open = stated.states == State.empty
    all_beyond = np.sign(sides.sum(1)) * (np.abs(sides.sum(1)) == counts)
    has_failed = np.where(is_open, np.any([each.have_failed for each in replicates], 0), stated.have_failed)
    results = Results.of(
        np.where(is_open, means, stated.values), np.where(is_open, all_beyond, stated.sides), has_failed
    )
    squares = np.nansum((table.clip(-1e100, 1e100) - means[:, None]) ** 2, 1)
    variances = np.where(counts > 1, squares / np.maximum(counts * (counts - 1), 1), np.nan)
    # Their spread says nothing of a result that is not their mean.
    agrees = (np.abs(results.values - means) <= np.sqrt(squares) + 0.01 * np.abs(results.values))[counts > 1]
    return results._replace(variances=variances if 2 * agrees.sum() > len(agrees) else variances * np.nan)


def _with_auxiliaries(name: str, schema: Schema, stated: Mapping[str, Results]) -> Results:
    """A result with what its replicates and errors say. Each variance is averaged with the usual one."""
    results = stated[name]._replace(variances=np.full(len(stated[name].values), np.nan))
    if replicates := schema.auxiliaries_of(name, "replicate"):
        results = _mean_of([stated[replicate] for replicate in replicates], results)
        if (results.are_measured & ~stated[name].are_measured).any():
            log.info("%s is taken as the mean of %s", name, listing(list(map(quote, replicates))))
    variances = results.variances
    for kind, count in (("sem", 1), ("sd", _USUAL_REPLICATES)):
        if errors := schema.auxiliaries_of(name, kind):
            squares = stated[errors[0]].values.clip(-1e100, 1e100) ** 2
            variances = np.where(np.isnan(variances), squares / count, variances)
    usual = 0 if np.isnan(variances).all() else np.nanmedian(variances)
    return results._replace(variances=(np.where(np.isnan(variances), usual, variances) + usual) / 2)


def _refuse_passes_among_numbers(
    labels: Sequence[str], all_roles: Sequence[ColumnRoles], results: Mapping[str, Results]
) -> None:
    """A sheet whose few results are all `fail` must not put zeros among another's numbers."""
    for label, roles in zip(labels, all_roles):
        for name in (column.name for column in roles.columns.values() if column.kind == "pass or fail"):
            if name in results and not np.isin(np.nan_to_num(results[name].values), (0, 1)).all():
                raise BurgerctlError(
                    f"{label} has {quote(name)} as pass or fail, and another file as numbers; "
                    "give the word for a failed experiment to --failed"
                )


def _layouts(contents: Sequence[Sheet | Recipes], count: int, layout: Layout) -> list[Layout]:
    """The layout of each file, of which the first `count` are data and the others results.

    The column that names the recipes in the results does so in the data too.
    """
    sheets = {number: each for number, each in enumerate(contents) if isinstance(each, Sheet)}
    data = {number: sheet for number, sheet in sheets.items() if number < count}
    layouts = [layout] * len(contents)
    if layout.implied and (remembered := layout.implied.remembered):
        for number, sheet in data.items():
            layouts[number] = shaped_as_remembered(sheet, layout, *remembered)
    for number in sorted(sheets.keys() - data.keys()):
        title = key_column(sheets[number], list(data.values()), sheets[number].label)
        layouts[number] = layout.for_results(title)
        for other, sheet in data.items():
            if layout.name is None and fold(title) != "id" and fold(title) in map(fold, sheet.header):
                layouts[other] = replace(layouts[other], name=title)
    return layouts


def _rows_of(
    content: Sheet | Recipes, roles: ColumnRoles, layout: Layout, vocabulary: Vocabulary, source: str
) -> tuple[Rows, CellDiagnostics | None]:
    """A file's rows, and for a table what is to be reported of its cells."""
    if isinstance(content, Recipes):
        origins = [f"record {number}" for number in range(1, len(content) + 1)]
        return Rows(renamed(content, roles), origins, [source] * len(content)), None
    table, batches = parse_table(content, roles, layout, vocabulary)
    origins = [table.row_name(row) for row in np.flatnonzero(table.valid).tolist()]
    sheets = (origin.rpartition(", ")[0] for origin in origins)
    sources = [f"{source}, {sheet}" if sheet else source for sheet in sheets]
    return Rows(Recipes.join(batches), origins, sources), table.diagnostics


def _stacked(parts: Sequence[Rows], recipes: Recipes) -> Rows:
    origins = [origin for part in parts for origin in part.origins]
    return Rows(recipes, origins, [source for part in parts for source in part.sources])


def read_lab_data(
    files: Sequence[DataSource], layout: Layout = Layout(), results_files: Sequence[DataSource] = ()
) -> ExperimentTable:
    """Read files of experiments, each once. The layout applies to the tables among them.

    The rows of `results_files` name recipes of the others.
    """
    layout = replace(layout, implied=layout.implied or ImpliedRoles())
    every = [*files, *results_files]
    labels = ["the recipes" if isinstance(file, Recipes) else label_of(file) for file in every]
    vocabularies = [Vocabulary(ExactNames() if layout.keep_case else []) for _ in every]
    consistency = ConsistencyCheck(converted=True)
    parts, all_diagnostics = [], []
    with ExitStack() as stack:
        contents: list[Sheet | Recipes] = []
        for number, (file, vocabulary) in enumerate(zip(every, vocabularies)):
            own = layout if number < len(files) else layout.for_batch()
            reader = stack.enter_context(closing(read_contents(file, own, vocabulary)))
            first = next(reader, Recipes.join([]))
            if isinstance(first, Sheet):
                leave_out_summaries(first)
                contents.append(first)
            else:
                batches = (batch for batch in chain([first], reader) if isinstance(batch, Recipes))
                contents.append(with_blocks(Recipes.join(batches), layout.blocks))
        layouts = _layouts(contents, len(files), layout)
        schema, all_roles = assign_roles(contents, labels, layout, layouts)
        for number, (file, label, vocabulary) in enumerate(zip(every, labels, vocabularies)):
            source = label if labels.count(label) == 1 else f"{label} {number + 1}"
            roles, own = all_roles[number], layouts[number]
            part, diagnostics = _rows_of(contents[number], roles, own, vocabulary, source)
            all_diagnostics.append(diagnostics)
            if not isinstance(file, Recipes):
                consistency.check(part.recipes, vocabulary, label)
                part = part._replace(origins=[f"{label}, {origin}" for origin in part.origins])
            parts.append(part)
    sheets = [(content, roles) for content, roles in zip(contents, all_roles) if isinstance(content, Sheet)]
    warn_of_near_decisions(sheets, layout)
    for diagnostics in filter(None, all_diagnostics):
        diagnostics.report(layout.skip_bad)
    data, apart = parts[: len(files)], parts[len(files) :]
    converted = [Recipes.join(rescaled([part.recipes], layout.total, layout.unit)) for part in data]
    # Files of 100 g and of 100 kg have one sum only until they are in one unit.
    rows = _stacked(data, Recipes.join(rescaled([in_one_unit(converted)], layout.total, None)))
    if apart:
        rows = join_results(rows, _stacked(apart, Recipes.join(part.recipes for part in apart)))
    stated = {name: results_of(rows.recipes, name) for name in schema.names(Role.result)}
    results = {name: _with_auxiliaries(name, schema, stated) for name in stated}
    _refuse_passes_among_numbers(labels, all_roles, results)
    return ExperimentTable(
        schema,
        rows.recipes,
        results,
        failures(rows.recipes),
        np.array(rows.origins, object),
        tuple(blocks_of(rows.recipes, schema, rows.sources)),
    )


def with_related(data: ExperimentTable, files: Sequence[DataSource], layout: Layout) -> ExperimentTable:
    """The data with earlier campaigns, whose columns are taken for what its own are."""
    layout = replace(layout, sheet=()).for_other_recipes(data.schema)
    related = []
    for number, file in enumerate(files, 1):
        table = read_lab_data([file], layout)
        if len(data):
            unit, total = next(iter(data.recipes.units()), ""), common_total(data.recipes)
            converted = UnitConverter(unit, total, data.recipes.names)(table.recipes)
            both = in_one_unit([data.recipes, converted])
            table = table.with_recipes(both.part(len(data), len(both)))
        related.append(
            RelatedCampaign(
                f"related campaign {number}" if isinstance(file, Recipes) else label_of(file), table
            )
        )
    return replace(data, related=tuple(related))
