"""How strictly a model's samples are held to charge neutrality."""

from functools import lru_cache

import numpy as np

from burgerctl.formats.records.atoms import counts_atoms
from burgerctl.laws.neutrality import ChargeLaw, lenient_anions, with_allowances
from burgerctl.machine.workers import stream
from burgerctl.models.model import Model

_PILOT_ROWS = 16_384


def sampling_law(model: Model, has_goals: bool) -> ChargeLaw | None:
    """The law under which samples are neutral as often as the table's rows.

    A search would seek out the charged ones, so it gets no allowance for an anion that the table binds.
    """
    law = model.charges
    if law is None or not model.score.imposes_laws or not counts_atoms(model.unit):
        return None
    return law if has_goals or not lenient_anions(law) else _calibrated(model, law)


@lru_cache(maxsize=1)
def _calibrated(model: Model, law: ChargeLaw) -> ChargeLaw:
    """The pilot has a seed of its own and runs on the CPU, so that every shard and device gets one law."""
    model, rng = model.on("cpu"), stream(0)
    pilot = model.score.sample(rng, model.mask.sample(rng, _PILOT_ROWS))
    pilot = pilot.take(np.flatnonzero(pilot.sum_rows(np.isnan(pilot.amounts)) == 0))
    return with_allowances(law, pilot, is_rejected=model.score.has_sites)
