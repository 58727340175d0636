"""Builds the plan for a model, a brief and a seed: it resolves and checks the brief, and picks the device."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from burgerctl.brief.constraints import Constraints, LinearClause, StepConstraint
from burgerctl.brief.contradiction import Clause, ranges_of, refuse_contradiction
from burgerctl.brief.goals import Goal
from burgerctl.brief.patterns import with_neutrality, with_patterns
from burgerctl.brief.request import Brief
from burgerctl.brief.resolution import resolve
from burgerctl.brief.symbols import SymbolTable
from burgerctl.data.errors import UsageError, listing, quote
from burgerctl.data.names import fold, split_qualifier
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.laws.patterns import Pattern
from burgerctl.machine.hardware import available_cpus
from burgerctl.models.model import Model
from burgerctl.sampling.candidates import draw
from burgerctl.sampling.neutrality import sampling_law
from burgerctl.sampling.plan import BAND, SamplingPlan, Variation
from burgerctl.sampling.predictions import (
    SamplePredictor,
    banded_targets,
    guided_targets,
    predictable_properties,
    with_target_bands,
)
from burgerctl.sampling.steering import steered
from burgerctl.sampling.variations import DEFAULT_LEVEL, NoisedVariation, Substitution, originals_of

log = logging.getLogger(__name__)

_BEST_SHARE = 0.02
"""A search starts from samples that are guided to where this share of the training data is better."""


def symbol_table(model: Model, brief: Brief, has_goals: bool = False) -> SymbolTable:
    predictable = predictable_properties(model, brief, has_goals)
    return SymbolTable(
        brief,
        model.ingredients,
        model.unit,
        model.setting_ranges,
        model.conditions,
        predictable,
        charges=model.charges,
    )


def plan_sampling(
    model: Model,
    brief: Brief,
    seed: int,
    *,
    masks_only: bool = False,
    threads: int | None = None,
    completing: bool = False,
    goals: Sequence[Goal] = (),
    expected: int = 0,
    symbols: SymbolTable | None = None,
) -> SamplingPlan:
    """The plan for a model's recipes that obey a brief. Building it checks that the brief can be met.

    Pass `completing` if it is to complete partial recipes, whose sizes the model does not choose. Samples are
    guided towards the good end of the `goals`, if they are conditions of the model. `expected` is about how
    many recipes the whole run wants, by which `auto` chooses a device.
    """
    threads = threads or available_cpus()
    symbols = symbols or symbol_table(model, brief, bool(goals))
    constraints = resolve(brief, symbols, boldly=model.is_fast)
    if brief.patterns and not masks_only:
        constraints = with_neutrality(constraints, sampling_law(model, bool(goals or brief.targets)), symbols)
    _check_brief(brief, constraints, completing)
    guided, goal_targets = guided_targets(model, brief), _goal_targets(model, goals)
    mask_target, score_target = model.guidance_targets(goal_targets | guided, brief.guidance)
    if masks_only and len(guided) < len(brief.targets):
        raise UsageError("this --target is held by a prediction, which needs amounts; drop --masks-only")
    banded = {} if masks_only else banded_targets(model, brief, constraints.predictable)
    predicted = [name for name in constraints.predictable if name in banded or name in constraints.predicted]

    # Searches, predictions and nonlinear indices are the host's work, which the kernels serve best.
    is_search = completing or bool(goals) or brief.near is not None or brief.asks_for_spacing
    keeps_to_cpu = model.is_fast and (is_search or bool(predicted) or any(constraints.formulas))
    if keeps_to_cpu and model.device != "cpu":
        log.info("a GPU would not speed this job up, so it runs on the CPU")
    model = model.on("cpu") if keeps_to_cpu else model.quickest_for(expected, threads)

    plan = SamplingPlan(model, constraints, seed, threads, mask_target, score_target, masks_only)
    if goal_targets:
        own_targets = model.guidance_targets(guided, brief.guidance if guided else None)
        plan = replace(plan, targets_without_goals=own_targets)
    if predicted:
        plan = _with_predictions(plan, predicted, banded)
    facts = _check_plan(plan, whole_lists=not completing and brief.near is None)
    if completing:
        return plan
    if brief.patterns and (patterns := [*_patterns(model, brief, masks_only)]):
        plan = replace(plan, constraints=with_patterns(plan.constraints, patterns, model.ingredients, facts))
    if brief.near is not None:
        plan = replace(plan, variation=_variation(plan, brief, symbols))
    piloted = steered(plan)
    if keeps_to_cpu:
        return piloted
    # A brief that proves costly may move `auto` to the GPU.
    quickest = model.quickest_for(expected * _relative_cost(piloted), threads)
    return piloted if quickest is model else steered(replace(plan, model=quickest))


def _relative_cost(plan: SamplingPlan) -> float:
    """Roughly how many times as long a recipe takes as one without a brief."""
    guidance_cost = 1 if plan.mask_target is None else 2
    return plan.list_cost * guidance_cost / plan.kept_share


def _with_predictions(plan: SamplingPlan, names: Sequence[str], banded: Mapping[str, float]) -> SamplingPlan:
    """The plan with a predictor of these properties, and a band around each target that it must hold."""
    constraints = plan.constraints
    predictor = SamplePredictor(plan.model, constraints, names)

    def unbounded_samples() -> tuple[Recipes, Floats]:
        nothing_required, nothing_fixed = np.zeros_like(constraints.required), constraints.fixed * np.nan
        free = replace(
            plan, constraints=replace(constraints, bounds=(), required=nothing_required, fixed=nothing_fixed)
        )
        (block,) = free.run(lambda key: draw(free, free.streams(key), free.pilot_rows), [BAND])
        return block.recipes, block.covariates

    return replace(
        plan,
        predictor=predictor,
        constraints=with_target_bands(constraints, banded, predictor, unbounded_samples),
    )


def _variation(plan: SamplingPlan, brief: Brief, symbols: SymbolTable) -> Variation:
    assert isinstance(brief.near, Recipes)
    plan.model.fast_mask("--near")
    originals = originals_of(brief.near, plan.model)
    level = DEFAULT_LEVEL if brief.level is None else brief.level
    if not 0 < level <= 1:
        raise UsageError(f"--level takes a share above 0 and up to 1, not {level:g}")
    if brief.replace is None:
        return NoisedVariation(originals, level)
    (removed,) = np.nonzero(symbols.members(brief.replace))
    if len(removed) != 1:
        raise UsageError("--replace takes one ingredient, and not a group")
    return Substitution.of(plan, originals, level, int(removed[0]))


def _check_brief(brief: Brief, constraints: Constraints, completing: bool) -> None:
    if completing and brief.near is not None:
        raise UsageError("--near varies whole recipes, and --complete fills in partial ones; give one")
    if brief.level is not None and brief.near is None:
        raise UsageError("--level goes with --near")
    if brief.replace is not None and brief.near is None:
        raise UsageError("--replace needs the recipes to change; name them with --near")
    for declared in constraints.declared:
        if len(declared.levels) > 1:
            raise UsageError(
                f"{declared.text}: a setting's step and levels are for suggest; give sample a range, "
                "or --set one"
            )
    for bound in constraints.bounds:
        if bound.low == bound.high and constraints.factors(bound).any():
            raise UsageError(f"no prediction would meet {bound.text} exactly; use --target, or a range")


def _patterns(model: Model, brief: Brief, masks_only: bool) -> Iterator[Pattern]:
    """The model's patterns. A sum follows a new total, if the model has one to compare that with."""
    for pattern in model.patterns:
        if pattern.kind != "sum" or (not masks_only and brief.total is None):
            yield pattern
        elif not masks_only and isinstance(brief.total, int | float) and model.score.total:
            yield msgspec.structs.replace(pattern, value=pattern.value * brief.total / model.score.total)


def _goal_targets(model: Model, goals: Sequence[Goal]) -> dict[str, float]:
    """A value near the good end of each goal, if all are conditions. Several cannot all be extreme.

    Guiding only some would lose the other end of their trade-off.
    """
    conditions = {fold(name): name for name in model.conditions}
    if any(goal.key not in conditions or split_qualifier(goal.name)[0] == "ingredient" for goal in goals):
        return {}
    share = 1 - _BEST_SHARE ** (1 / max(1, len(goals)))
    return {
        conditions[goal.key]: model.condition_quantile(goal.key, share if goal.sign > 0 else 1 - share)
        for goal in goals
    }


def _check_plan(plan: SamplingPlan, whole_lists: bool) -> list[Clause]:
    """Refuse a brief that no sample could obey. Return the clauses that the model itself implies."""
    model, constraints = plan.model, plan.constraints
    if plan.masks_only and constraints.needs_amounts:
        raise UsageError(
            "--total, --step, --set, fixed amounts and bounds on them need amounts; drop --masks-only"
        )
    if plan.is_conditioned:
        staples = model.fast_mask("requiring or ruling out an ingredient").staples
        banned_staples = np.flatnonzero(staples & constraints.banned & ~constraints.required)
        if names := [quote(model.ingredients[i]) for i in banned_staples]:
            raise UsageError(f"every training recipe holds {listing(names)}, so every sample does")
    facts = _implied_clauses(plan, whole_lists)
    refuse_contradiction(constraints, facts)
    if whole_lists and plan.is_conditioned:
        _check_size(plan)
    return facts


def _implied_clauses(plan: SamplingPlan, whole_lists: bool) -> list[Clause]:
    """The clauses that every sample of the model obeys, which a brief may contradict.

    Those on sizes and staples apply only to `whole_lists`, which the model draws from the start.
    """
    model = plan.model
    n = len(model.ingredients)
    zeros = np.zeros(n)
    clauses = ranges_of(model.setting_ranges, plan.constraints, "model")
    if plan.repair is not None:
        if plan.repair.total and not plan.constraints.total:
            clauses.append(plan.repair.total)
        steps = np.where(np.isnan(plan.constraints.fixed).all(), plan.repair.law_steps, 0)
        for size in np.unique(steps[steps > 0]).tolist():
            text = f"the model's grid of {size:g} (--step sets another)"
            clauses.append(StepConstraint(text, steps == size, size))
    if model.is_fast and whole_lists:
        stage = model.fast_mask("a brief")
        fewest, most = (np.flatnonzero(stage.size_chances(None)) + stage.staples.sum())[[0, -1]]
        text = f"the {fewest} to {most} ingredients of every training recipe"
        clauses.append(LinearClause(text, zeros, fewest, most, counts=zeros + 1))
        for i in np.flatnonzero(stage.staples).tolist():
            text = f"the {quote(model.ingredients[i])} of every training recipe"
            clauses.append(LinearClause(text, zeros, 1, counts=1.0 * (np.arange(n) == i)))
    return clauses


def _check_size(plan: SamplingPlan) -> None:
    """Raise UsageError if no training recipe has a number of ingredients that the brief allows."""
    stage = plan.model.fast_mask("a brief")
    training_sizes = np.flatnonzero(stage.size_chances(None)) + stage.staples.sum()
    fewest = (plan.constraints.required | stage.staples).sum()
    most = (~plan.constraints.banned).sum()
    allowed = np.flatnonzero(plan.constraints.sizes)
    fewest, most = max(fewest, allowed.min(initial=most)), min(most, allowed.max(initial=0))
    if not ((fewest <= training_sizes) & (training_sizes <= most)).any():
        raise UsageError(
            f"the brief calls for {fewest} to {most} ingredients, and no training recipe has such a "
            f"number: they have {training_sizes[0]} to {training_sizes[-1]}"
        )
