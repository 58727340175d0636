"""What a backtest claims, in its sentences and in its picture."""

import numpy as np
import pytest

from burgerctl.analysis.backtest_result import BacktestResult, Tally
from burgerctl.analysis.plots.campaign import backtest_progress


@pytest.mark.parametrize(("finals", "is_noise"), [([4.9, 5, 5.1], False), ([1, 5, 9], True)])
def test_the_picture_doubts_a_lead_where_the_verdict_does(finals, is_noise):
    curves = np.array([[0, final] for final in finals], float)
    tally = Tally(np.ones(3), 0.0)
    result = BacktestResult("best y", 1, 1, 1, curves, np.arange(10.0), tally, tally, tally, 64)
    title = backtest_progress(result).axes[0].get_title()
    assert title == "4 experiments saved" + (", which is within the noise" if is_noise else "")
    assert ("within the noise" in result.verdict()[0]) == is_noise
