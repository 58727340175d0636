"""The typed functions behind `import burgerctl`. They make the same calls as the commands."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from burgerctl.analysis.comparison_report import ComparisonReport, load_reference
from burgerctl.analysis.sample_statistics import SampleStatistics
from burgerctl.data.errors import UsageError
from burgerctl.data.numbers import checked_count, checked_seed, fresh_seed
from burgerctl.data.recipes import Recipes, Setting
from burgerctl.design.brief.request import Brief
from burgerctl.design.optimisation.objectives import goals_of
from burgerctl.design.optimisation.request import Request
from burgerctl.formats.conversion import rescaled
from burgerctl.formats.lab_data import DataSource, read_lab_data
from burgerctl.formats.reading import read_batches
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.stored.checkpoint import model_folder
from burgerctl.formats.stored.config import read_configs
from burgerctl.formats.tables.cells.results import ResultWords
from burgerctl.formats.tables.columns.choices_file import with_choices
from burgerctl.formats.tables.layout import Layout
from burgerctl.models.cpus import available_cpus
from burgerctl.models.prediction.measurements import ResultOptions

if TYPE_CHECKING:
    from burgerctl.models.model import Model

_log = logging.getLogger(__name__)

Data = str | Path | Recipes | Iterable[Mapping[str, Any]]
"""A file, recipes, or records such as {"ingredients": {"bun": 55}}."""


def _batches(data: Data, layout: Layout | None = None) -> Iterator[Recipes]:
    if isinstance(data, str | Path):
        return read_batches(data, layout)
    return (data if isinstance(data, Recipes) else from_records(data)).parts(8192)


def _seed(seed: int | None) -> int:
    if seed is None:
        _log.info("seed %d", seed := fresh_seed())
    return checked_seed(seed)


def read(path: str | Path, *, columns: str | Path | None = None) -> Recipes:
    """The recipes of a file. `columns` is a YAML file that says how a table is read, as for `convert`."""
    layout = Layout() if columns is None else with_choices(Layout(), Path(columns))
    return Recipes.join(rescaled(read_batches(path, layout), layout.total, layout.unit))


def load(model: str | Path = "burger", *, device: str = "auto", precision: str = "auto") -> "Model":
    """A built-in model by its name, or a trained one by its folder."""
    from burgerctl.models.model import Model

    return Model(model, device, precision)


def train(
    data: Data,
    folder: str | Path,
    *,
    config: str | Path = "fast",
    validation: Data | None = None,
    conditions: Sequence[str] = (),
    unit: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    device: str = "auto",
) -> "Model":
    """`train-mask` and then `train-score`. Data without amounts trains the mask alone."""
    from burgerctl.models.training import learn
    from burgerctl.models.training_job import TrainingOptions, plan

    steps = None if steps is None else checked_count(steps, "steps", least=1, most=10**9)
    now, earlier = read_configs(config)
    options = TrainingOptions(now, _seed(seed), conditions, unit, steps, earlier)
    batches = list(_batches(data))
    held_out = None if validation is None else list(_batches(validation))
    jobs = [plan("mask", batches, held_out, options)]
    if all(batch.has_amounts for batch in batches):
        jobs.append(plan("score", batches, held_out, options))
    for job in jobs:
        learn(job, Path(folder), device)
    return load(Path(folder), device=device)


def sample(
    n: int,
    *,
    model: "str | Path | Model" = "burger",
    brief: Brief | None = None,
    seed: int | None = None,
    start: int = 0,
    masks_only: bool = False,
    threads: int | None = None,
) -> Recipes:
    """Recipes `start` to `start + n` of the seed's stream: those that the command prints with these ids."""
    from burgerctl.design.sampling.sampler import Sampler
    from burgerctl.models.model import Model

    n, start = checked_count(n, "n"), checked_count(start, "start")
    threads = _threads(threads)
    loaded = Model(model, recipes=start + n) if isinstance(model, str | Path) else model
    sampler = Sampler(loaded, brief or Brief(), _seed(seed), masks_only=masks_only, threads=threads)
    return Recipes.join(sampler.stretch(start, start + n, lambda recipes: recipes))


def compare(
    recipes: Data,
    *,
    reference: Data | None = None,
    model: "str | Path | Model" = "burger",
    holdout: Data | None = None,
) -> dict[str, float | None]:
    """The `comparison` of `stats --json`, against `reference` or else the model's training data."""
    known, real = (None if data is None else Recipes.join(_batches(data)) for data in (reference, holdout))
    against = load_reference(known, "the reference", model if isinstance(model, str | Path) else model.folder)
    return ComparisonReport(SampleStatistics.of(_batches(recipes), against.recipes), against, real).comparison


def _sources(data: Data | Sequence[str | Path] | None) -> list[DataSource]:
    if data is None or isinstance(data, str | Path | Recipes):
        return [] if data is None else [data]
    items: list[Any] = list(data)
    return items if all(isinstance(item, str | Path) for item in items) else [from_records(items)]


def _threads(threads: int | None) -> int:
    return available_cpus() if threads is None else checked_count(threads, "threads", least=1, most=1024)


def _names(names: Sequence[str], argument: str) -> tuple[str, ...]:
    if isinstance(names, str):
        raise UsageError(f"{argument} is a list, not a single string")
    return tuple(names)


def _words(
    missing: Sequence[str], failed: Sequence[str], grades: Mapping[str, Sequence[str]] | None
) -> ResultWords:
    orders = [(name, _names(words, f"the grades of {name}")) for name, words in (grades or {}).items()]
    return ResultWords.of(_names(missing, "missing"), _names(failed, "failed"), orders)


def _options(
    words: ResultWords, log: Sequence[str], descriptors: str | Path | Sequence[str | Path]
) -> ResultOptions:
    sources = [descriptors] if isinstance(descriptors, str | Path) else descriptors
    return ResultOptions(words, _names(log, "log"), tuple(sources))


def train_property(
    data: Data | Sequence[str | Path],
    folder: str | Path,
    *,
    properties: Sequence[str] = (),
    settings: Sequence[str] = (),
    missing: Sequence[str] = (),
    failed: Sequence[str] = (),
    grades: Mapping[str, Sequence[str]] | None = None,
    log: Sequence[str] = (),
    descriptors: str | Path | Sequence[str | Path] = (),
    seed: int | None = None,
    threads: int | None = None,
) -> dict[str, dict[str, float]]:
    """Learn measured properties. Gives what `train-property --json` prints."""
    from burgerctl.models.prediction.training import expected_columns, learn_properties

    properties, settings = _names(properties, "properties"), _names(settings, "settings")
    options = _options(_words(missing, failed, grades), log, descriptors)
    recipes = read_lab_data(_sources(data), expected_columns(properties, settings, options))
    fits = learn_properties(
        recipes, Path(folder), properties, _seed(seed), _threads(threads), options=options
    )
    return {regressor.name: msgspec.to_builtins(regressor.accuracy) for regressor, _ in fits}


def predict(
    recipes: Data,
    *,
    model: "str | Path | Model",
    settings: Mapping[str, Setting] | None = None,
    confidence: float = 0.9,
    missing: Sequence[str] = (),
    failed: Sequence[str] = (),
    grades: Mapping[str, Sequence[str]] | None = None,
    threads: int | None = None,
) -> Recipes:
    """The recipes with `predictions`, from the folder that `train_property` wrote."""
    from burgerctl.design.prediction import PredictionJob
    from burgerctl.models.prediction.predictor import Predictor

    folder = model_folder(model) if isinstance(model, str | Path) else model.folder
    job = PredictionJob(Predictor.load(folder), settings or {}, confidence)
    layout = Layout(expected=job.expected(_words(missing, failed, grades)))
    return Recipes.join(job.stream(_batches(recipes, layout), _threads(threads)))


def suggest(
    data: Data | Sequence[str | Path] | None = None,
    *,
    maximize: Sequence[str] = (),
    minimize: Sequence[str] = (),
    match: Mapping[str, float] | None = None,
    weights: Mapping[str, float] | None = None,
    n: int = 8,
    brief: Brief | None = None,
    same: Sequence[str] = (),
    pending: Data | None = None,
    candidates: Data | None = None,
    model: "str | Path | Model | None" = None,
    properties: Sequence[str] = (),
    settings: Sequence[str] = (),
    missing: Sequence[str] = (),
    failed: Sequence[str] = (),
    grades: Mapping[str, Sequence[str]] | None = None,
    log: Sequence[str] = (),
    descriptors: str | Path | Sequence[str | Path] = (),
    seed: int | None = None,
    threads: int | None = None,
) -> Recipes:
    """The next batch of experiments. `data` may be several files."""
    from burgerctl.design.optimisation.inputs import InputRecipes
    from burgerctl.design.optimisation.suggest import suggest

    goals = goals_of(maximize, minimize, match or {}, weights)
    options = _options(_words(missing, failed, grades), log, descriptors)
    columns = _names(properties, "properties"), _names(settings, "settings")
    request = Request.of(
        goals, brief or Brief(), n, _seed(seed), _threads(threads), *columns, options, _names(same, "same")
    )
    inputs = InputRecipes.read(request, *map(_sources, (data, pending, candidates)))
    if candidates is not None and not len(inputs.candidates):
        raise UsageError("candidates is empty")
    loaded = load(model, device="cpu") if isinstance(model, str | Path) else model
    return suggest(inputs, loaded, request).recipes


def backtest(
    data: Data | Sequence[str | Path],
    *,
    maximize: Sequence[str] = (),
    minimize: Sequence[str] = (),
    match: Mapping[str, float] | None = None,
    weights: Mapping[str, float] | None = None,
    n: int = 8,
    initial: int = 20,
    rounds: int = 5,
    repeats: int = 20,
    brief: Brief | None = None,
    properties: Sequence[str] = (),
    settings: Sequence[str] = (),
    missing: Sequence[str] = (),
    failed: Sequence[str] = (),
    grades: Mapping[str, Sequence[str]] | None = None,
    log: Sequence[str] = (),
    descriptors: str | Path | Sequence[str | Path] = (),
    seed: int | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """What `backtest --json` prints."""
    from burgerctl.design.optimisation import backtest

    goals = goals_of(maximize, minimize, match or {}, weights)
    counts = {"initial": initial, "rounds": rounds, "repeats": repeats}
    options = _options(_words(missing, failed, grades), log, descriptors)
    columns = _names(properties, "properties"), _names(settings, "settings")
    request = Request.of(goals, brief or Brief(), n, _seed(seed), _threads(threads), *columns, options)
    schedule = backtest.ReplaySchedule(
        *(checked_count(value, name, least=1) for name, value in counts.items())
    )
    recipes = read_lab_data(_sources(data), request.expected)
    return backtest.backtest(recipes, request, schedule, lambda done, total: None).as_json()
