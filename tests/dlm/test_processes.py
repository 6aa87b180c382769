import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxdlm.dlm.processes import WHITE_NOISE, Process, lasting
from jaxdlm.statespace.spectral import cells

EDGES = cells(4800)


@settings(deadline=None, derandomize=True, max_examples=20)
@given(st.floats(0, 0.97), st.sampled_from([0, np.pi / 12, np.pi / 4]))
def test_the_spectrum_and_the_states_give_the_same_correlations(persistence, frequency):
    process, lags = Process(persistence, frequency), np.arange(50)
    expected, loadings = persistence**lags * np.cos(frequency * lags), process.loadings(np.arange(57))
    np.testing.assert_allclose(np.fft.irfft(process.spectrum(EDGES[:-1], EDGES[1:]))[:50], expected, atol=1e-4)
    np.testing.assert_allclose(persistence**lags * (loadings[7:] @ loadings[7]), expected, atol=1e-12)


@pytest.mark.parametrize("order", [0, 1, 3])
def test_a_lasting_cycle_is_a_line_and_white_noise_is_flat(order):
    line = np.where(np.arange(2401) == 200 * order, 2400 if order else 4800, 0)
    np.testing.assert_allclose(lasting(order * np.pi / 12).spectrum(EDGES[:-1], EDGES[1:]), line, atol=1e-8)
    np.testing.assert_allclose(WHITE_NOISE.spectrum(EDGES[:-1], EDGES[1:]), 1)
