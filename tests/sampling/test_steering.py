"""The choice between plain rejection, which is exact, and steering, which is not."""

import pytest

import burgerctl as api
from burgerctl.sampling.planning import plan_sampling


@pytest.mark.slow
def test_a_brief_just_common_enough_is_met_by_rejection():
    """Of ten million free samples one in 1,949 obeys. With this seed the tilted estimate is one in 2,737."""
    plan = plan_sampling(api.load(device="cpu"), api.Brief(where=["fiber>=45", "protein>=70"]), 2)
    assert plan.tilt is None
