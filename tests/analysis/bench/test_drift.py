"""Settling time and bias current."""

import math

import numpy as np
import pytest
from scipy import signal

from appliance.analysis.bench.bias import bias
from appliance.analysis.bench.settling import settling
from appliance.analysis.bench.trace import amplifier_gains, flat_gain
from appliance.errors import InputError
from tests.analysis.bench.rig import BARE_PLATE, FLOATING, board, trace, traces, white
from tests.signals import sine


def square(size_uv, hold_s, steps=2, rate_hz=250):
    levels = [np.full(round(hold_s * rate_hz), size_uv * (1 - k % 2)) for k in range(steps)]
    return np.concatenate([np.zeros(2 * rate_hz), *levels])


@pytest.mark.parametrize("true_s", [2, 5])
def test_it_times_the_active_bias(true_s):
    config = board("non-contact", *BARE_PLATE, f"settling_s={true_s}")
    found = settling(traces(config, square(100_000, 4 * true_s), 250)[0]).figures
    assert found["each_s"] == pytest.approx([true_s] * 2, rel=0.05)


@pytest.mark.parametrize(
    ("config", "size_uv", "rate_hz", "poles_hz", "high_passes"),
    [
        (board("eps"), 10_000, 250, (0.1, 1 / (2 * math.pi * 1.008), 78), 2),
        (board("ina333"), 2000, 1000, (0.16, 122), 1),
        (board("easyeeg", "pilot_mv=0.1"), 100_000, 1000, (0.7, 40), 1),
        (board("two-part", contact="100k,100n"), 2000, 250, (0.0879, 0.0884, 53), 2),
    ],
    ids=["eps", "ina333", "easyeeg", "two-part"],
)
def test_it_agrees_with_the_step_response_of_each_sensors_poles(
    config, size_uv, rate_hz, poles_hz, high_passes
):
    system = signal.ZerosPolesGain([0] * high_passes, [-2 * math.pi * hz for hz in poles_hz], 1)
    times_s, step = signal.step(system, T=np.arange(0, 10, 0.002))
    true_s = times_s[abs(step) > 0.05 * step.max()][-1]
    found = settling(traces(config, square(size_uv, 5 * true_s, 1, rate_hz), rate_hz)[0]).figures
    assert found["settling_s"] == pytest.approx(true_s, rel=0.05)


def test_a_step_that_stays_is_timed_to_its_new_level():
    slow_uv = signal.lfilter([1 - math.exp(-0.04)], [1, -math.exp(-0.04)], square(1000, 3, 4))
    found = settling(trace(slow_uv + white(14))).figures
    assert found["each_s"] == pytest.approx([0.1 * math.log(20)] * 4, rel=0.05)


def decaying(hold_s):
    return signal.lfilter([1, -1], [1, -0.996], square(1000, hold_s, 1))


@pytest.mark.parametrize(
    ("samples_uv", "cause"),
    [
        (white(20), "no clear step"),
        (sine(1, 100, 20), "no clear step"),
        (decaying(3), "not come to rest"),
        (decaying(18) + sine(20, 30, 20), "Noise or hum"),
        (square(1000, 4) + white(10), "too fast"),
    ],
)
def test_settling_refuses_with_the_cause(samples_uv, cause):
    with pytest.raises(InputError, match=cause):
        settling(trace(samples_uv))


@pytest.mark.parametrize(
    ("parts", "seconds", "true_fa"),
    [(("bias_current_fa=-20",), 15, -20), (FLOATING, 30, 2.8)],
    ids=["with its bias network", "nearly floating"],
)
def test_it_finds_the_bias_current(parts, seconds, true_fa):
    config = board("non-contact", *BARE_PLATE, "neutralised=0", *parts, contact="1p")
    found = bias(
        traces(config, np.zeros(250 * seconds), 250)[0], amplifier_gains(config)[0], 13.056e-12
    ).figures
    assert found["bias_fa"] == pytest.approx(true_fa, rel=0.05)


@pytest.mark.parametrize("seed", range(10))
def test_wandering_noise_is_no_bias_current(seed):
    with pytest.raises(InputError, match="does not drift steadily"):
        bias(trace(white(30, seed=seed).cumsum()), flat_gain(1), 1e-11)


@pytest.mark.parametrize("sensor", ["eps", "ina333", "two-part"])
def test_a_high_pass_hides_the_bias_current(sensor):
    with pytest.raises(InputError, match="high-pass hides"):
        bias(trace(np.arange(2500)), amplifier_gains(board(sensor))[0], 1e-11)
