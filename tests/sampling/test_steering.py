"""The choice between plain rejection, which is exact, and steering, which is not."""

import pytest

import burgerctl as api
from burgerctl.sampling.sampler import Sampler


@pytest.mark.slow
def test_a_brief_just_common_enough_is_met_by_rejection():
    """Of ten million free samples one in 1,949 obeys. With this seed the tilted estimate is one in 2,737."""
    sampler = Sampler(api.load(device="cpu"), api.Brief(where=["fiber>=45", "protein>=70"]), 2)
    assert sampler.stream.plan.tilt is None
