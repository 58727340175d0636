"""How strictly a model's samples are held to charge neutrality."""

from collections.abc import Sequence
from functools import lru_cache

import msgspec
import numpy as np

from burgerctl.data.recipes import Ints, Recipes
from burgerctl.formats.records.basis import counts_atoms
from burgerctl.laws.neutrality import ChargeLaw, allowance_for, lenient_anions
from burgerctl.machine.workers import stream
from burgerctl.models.model import Model

_PILOT_LISTS, _PILOT_ROWS = 131_072, 4096
"""Lists are cheap, so enough are drawn to find a rare anion's. Up to so many for each get amounts."""
_MAX_REPEATS = 4


def sampling_law(model: Model, is_aimed: bool) -> ChargeLaw | None:
    """The law under which samples are neutral as often as the table's rows.

    Aiming at a goal or a target seeks out the charged ones, so it gets no allowance for a bound anion.
    """
    law = model.charges
    if law is None or not model.score.imposes_laws or not counts_atoms(model.unit):
        return None
    return law if is_aimed or not lenient_anions(law) else _calibrated(model, law)


@lru_cache(maxsize=1)
def _calibrated(model: Model, law: ChargeLaw) -> ChargeLaw:
    """The pilot has a seed of its own and runs on the CPU, so that every shard and device gets one law."""
    model, rng = model.on("cpu"), stream(0)
    lists = model.mask.sample(rng, _PILOT_LISTS)
    is_kept = np.ones(len(lists), bool)
    for pattern in model.patterns:
        if pattern.kind == "exactly":
            is_kept &= _count(lists, pattern.names) == pattern.value
    allowances = {anion: 0.0 for anion, _ in law.shares}
    for anion in lenient_anions(law):
        rows = np.flatnonzero(is_kept & (_count(lists, [anion]) > 0))
        rows = np.tile(rows, _MAX_REPEATS)[:_PILOT_ROWS]
        pilot = model.score.sample(rng, lists.take(rows)) if len(rows) else lists.take(rows)
        pilot = pilot.take(np.flatnonzero(pilot.sum_rows(np.isnan(pilot.amounts)) == 0))
        allowances[anion] = allowance_for(law, anion, pilot, is_rejected=model.score.has_sites)
    return msgspec.structs.replace(law, allowances=tuple(allowances.items()))


def _count(lists: Recipes, names: Sequence[str]) -> Ints:
    return lists.sum_rows(lists.look_up(np.isin(lists.names, names)))
