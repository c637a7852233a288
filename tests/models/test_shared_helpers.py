"""The response function and the low-pass detector."""

import numpy as np
import pytest
from scipy import signal, stats

from bidsconn.errors import Excluded
from bidsconn.models.hrf import task_regressors
from bidsconn.models.spectrum import low_pass_edge
from bidsconn.simulate.network import network_bold
from bidsconn.timeseries import Event, TimeSeries


def test_a_block_equals_a_fine_numerical_convolution_and_stays_in_its_run():
    series = TimeSeries.from_array(
        np.ones((60, 1)), tr=2, run=np.repeat([0, 1], 30), events=[Event("go", 41, 7, 2.0)]
    )
    time = np.arange(0, 60, 0.001)
    response = (stats.gamma.pdf(time, 6) - stats.gamma.pdf(time, 16) / 6) * 1.2
    expected = signal.fftconvolve(2.0 * ((time >= 41) & (time < 48)), response)[: len(time) : 2000]
    regressor = task_regressors(series, ["go"])[:, 0]
    assert regressor[:30] == pytest.approx(expected * 0.001, abs=1e-3)
    assert not regressor[30:].any()
    with pytest.raises(Excluded, match="Did you mean 'go'"):
        task_regressors(series, ["goo"])


@pytest.mark.parametrize("seed", range(5))
def test_low_passed_series_are_told_from_plain_bold(seed):
    bold = network_bold(np.zeros((6, 6)), volumes=168, tr=2, seed=seed)
    filtered = signal.sosfiltfilt(signal.butter(5, 0.08, fs=0.5, output="sos"), bold, axis=0)
    assert low_pass_edge(TimeSeries.from_array(bold)) is None
    assert low_pass_edge(TimeSeries.from_array(filtered)) / 2 == pytest.approx(0.09, abs=0.025)
