"""`suggest`: from a laboratory's recipes and goals to the records of its next batch."""

import logging
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.random import Generator

from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.recipes import Recipes
from burgerctl.data.settings import as_settings
from burgerctl.design.brief.request import Brief
from burgerctl.design.prediction import with_forecasts
from burgerctl.design.suggestion.batch import Batch, most_promising, spread_out
from burgerctl.design.suggestion.drawing import Drawer
from burgerctl.design.suggestion.experiments import Experiments
from burgerctl.design.suggestion.mutation import draw_settings
from burgerctl.design.suggestion.outlook import Outlook
from burgerctl.design.suggestion.pool import Family, Pool
from burgerctl.design.suggestion.question import Question
from burgerctl.design.suggestion.request import Request
from burgerctl.design.suggestion.search import Search
from burgerctl.design.suggestion.stock import Stock, random_mixtures
from burgerctl.engine.workers import in_order
from burgerctl.food.matching import Matching
from burgerctl.food.nutrition import unit_of
from burgerctl.models.prediction.regressor import obstacle
from burgerctl.models.prediction.training import say_if_useless

if TYPE_CHECKING:
    from burgerctl.models.model import Model

log = logging.getLogger(__name__)


class Advice(NamedTuple):
    recipes: Recipes
    awaited: list[str]
    """The properties that the laboratory is to measure."""
    unit: str
    matching: Matching


def _check(stock: Stock, model: "Model | None", brief: Brief) -> None:
    if len(stock.candidates) and (model is not None or len(stock.near)):
        raise UsageError("--candidates allows only those recipes, so --model and --near would add none")
    if model is None and (brief.targets or brief.guidance is not None):
        raise UsageError(
            "--target and --guidance pull a --model's samples; to seek a value, use --match NAME=X"
        )
    if brief.level is not None and not (len(stock.near) and 0 < brief.level <= 1):
        raise UsageError("--level takes a share above 0 and up to 1, and goes with --near")


def _outlook(
    question: Question, measured: Experiments, stock: Stock, request: Request, rng: Generator
) -> Outlook | None:
    """None while there is too little to learn from."""
    if not question.goals:
        if len(measured):
            raise UsageError("name a goal: --maximize NAME, --minimize NAME or --match NAME=X")
        return None
    for fault in filter(None, (obstacle(measured.recipes, name) for name in question.learned)):
        (log.warning if len(measured) else log.info)("%s, so this is a spread-out batch", fault)
        return None
    run = partial(in_order, threads=request.threads, prepare=lambda: None)
    pending = question.experiments(stock.pending)
    outlook = Outlook(question, measured, pending, rng, run)
    for regressor in outlook.predictor.regressors.values():
        found = regressor.learned.accuracy
        log.info(
            "%s: learned from %d rows; held out, r2 %.2f and mae %.3g",
            regressor.name,
            found.n,
            found.r2,
            found.mae,
        )
        say_if_useless(regressor, "this batch is mostly for learning")
    return outlook


def _allowed(question: Question, candidates: Recipes, rng: Generator) -> Experiments:
    """As they stand. --set picks among them; it changes their settings only if none has that value."""
    some = question.settled(question.experiments(candidates), overriding=False)
    forced = question.settled(some, overriding=True)
    if (np.abs(forced.codes - some.codes) > 0).any(1).all():
        some = forced
    if (is_open := np.isnan(some.codes).any(1)).any():
        some = some.take(
            np.arange(len(some)).repeat(np.where(is_open, min(16, 1 + 4000 // is_open.sum()), 1))
        )
        drawn = draw_settings(question, some.codes, rng)
        some = Experiments(some.recipes, np.where(np.isnan(some.codes), drawn, some.codes))
    satisfied = question.obeyed(some)
    if not (passed := np.all(list(satisfied.values()), 0)).any():
        rarest = min(satisfied, key=lambda text: satisfied[text].sum())
        raise BurgerctlError(
            f"no candidate meets the brief: the obstacle is {rarest}, "
            f"which {satisfied[rarest].mean():.0%} of them obey"
        )
    return some.where(passed)


def _records(question: Question, pool: Pool, batch: Batch, own_ids: bool) -> Recipes:
    chosen = pool.all.take(batch.rows)
    ids = [record.get("id") for record in chosen.recipes]
    others = (
        {"id": ids[at] if own_ids and None not in ids else at}
        | ({"name": record["name"]} if "name" in record else {})
        | {"ingredients": None}
        | settings
        | question.marks
        for at, (record, settings) in enumerate(
            zip(chosen.recipes, as_settings(question.setting_ranges, chosen.codes))
        )
    )
    recipes = question.with_totals(chosen.recipes.with_keys(others))
    if (outlook := pool.outlook) and question.learned:
        recipes = with_forecasts(recipes, outlook.predictor.forecasts(outlook.trials(chosen)))
        found = outlook.prospects(chosen)
        for text in (text for text, logs in found.log_chances.items() if logs.max() < np.log(0.2)):
            log.warning("no suggestion is likely to meet %s; these are the best chances", text)
    return replace(recipes, records=[r | {"reason": reason} for r, reason in zip(recipes, batch.reasons)])


def advise(stock: Stock, model: "Model | None", request: Request) -> Advice:
    brief, rng = request.brief, np.random.default_rng(request.seed)
    _check(stock, model, brief)
    drawer = None
    if model is not None:
        drawer = Drawer(model, unit_of(stock.data) if len(stock.data) else model.unit, rng, request.threads)
        stock = replace(stock, drawn=drawer.free())
    elif not (len(stock.data) or len(stock.candidates) or len(stock.near)):
        stock = replace(stock, drawn=random_mixtures(brief, rng))
    stock, known = stock.aligned(None if isinstance(brief.total, tuple) else brief.total)
    question = Question(known, request.goals, brief, request.expected.found)
    data, is_measured = question.experiments(stock.data), question.is_measured(stock.data)
    outlook = _outlook(question, measured := data.where(is_measured), stock, request, rng)
    pool = Pool(Experiments.join([measured, question.experiments(stock.pending)]), question.ruler, outlook)
    if len(stock.candidates):
        pool.add(_allowed(question, stock.candidates, rng), Family.listed)
    elif len(stock.near):
        Search(question, question.experiments(known), pool, request.n, rng).around(stock.near, brief.level)
    else:
        search = Search(question, question.experiments(known), pool, request.n, rng)
        search.offer(data.where(~is_measured).recipes, Family.listed)
        search.offer(stock.drawn, Family.drawn)
        if drawer is not None:
            search.draw(drawer, brief)
        search.climb()
    if not len(pool.all):
        raise BurgerctlError("every recipe that the brief allows is measured or pending already")
    batch = spread_out(pool, request.n, rng) if outlook is None else most_promising(pool, outlook, request.n)
    if len(batch.rows) < request.n:
        log.warning("only %d recipes that meet the brief are left to suggest", len(batch.rows))
    symbols = question.symbols
    awaited = [
        *question.learned,
        *(name for name in symbols.predicted if symbols.covariate(name) is not None),
    ]
    return Advice(
        _records(question, pool, batch, bool(len(stock.candidates))), awaited, question.unit, symbols.matching
    )
