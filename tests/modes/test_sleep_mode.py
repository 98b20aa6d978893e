import itertools

import numpy as np
import pytest

from appliance.runtime.loop import Loop
from appliance.staging.live import Estimate
from appliance.staging.model import Stage
from appliance.stream import Block, Channel
from tests.analysis.nights import ucddb018
from tests.signals import background, configure


def run(samples_uv, rate_hz, size):
    """The loop, the stager's estimate after each block, and the stages' spans."""
    loop = Loop(configure("run.mode=sleep", "run.sensor=direct"), rate_hz, [Channel("Fpz", -1e5, 1e5)])
    estimates, spans = [], []
    for start in range(0, len(samples_uv), size):
        step = loop.process(Block(start, samples_uv[None, start : start + size]))
        estimates.append(loop.mode.stager.latest)
        spans += [note for note in step.annotations if note.text.startswith("live stage")]
    return loop, estimates, spans


@pytest.mark.parametrize("rate_hz", [100, 173.61, 250])
def test_the_stages_are_the_same_at_any_block_size(rate_hz):
    samples_uv = background(155, rate_hz)
    (_, small, spans), *others = (run(samples_uv, rate_hz, size) for size in (7, 3000, len(samples_uv)))
    ends = [round(30 * rate_hz * epoch) for epoch in range(6)]
    assert [(span.start, span.start + span.length) for span in spans] == list(itertools.pairwise(ends))
    for _, estimates, other_spans in others:
        assert (estimates[-1], other_spans) == (small[-1], spans)


def test_an_estimate_comes_as_its_epoch_ends_and_a_lost_epoch_has_no_stage():
    samples_uv = background(90, 100)
    samples_uv[3500:5500] = np.nan
    loop, estimates, spans = run(samples_uv, 100, 100)
    assert estimates[28] == Estimate()
    assert estimates[59] == Estimate(Stage.UNUSABLE, (0, 0, 0, 0, 0), 6000)
    assert spans[1].text == "live stage ? 0.00"
    for estimate, end in ((estimates[29], 3000), (estimates[89], 9000)):
        assert (estimate.end, sum(estimate.probabilities)) == (end, pytest.approx(1))
        assert estimate.probabilities[estimate.stage] == estimate.confidence
    assert loop.mode.view()["stage"] == estimate.stage.label


def test_sleep_is_light_in_most_of_an_experts_n2_and_hardly_ever_in_n3(data):
    eeg, _, expert = ucddb018(data)
    loop, light = Loop(configure("run.mode=sleep"), 128, [Channel("C3", -1e5, 1e5)]), []
    for start in range(0, 400 * 3840, 3840):
        loop.process(Block(start, eeg[None, start : start + 3840] / 10))
        light.append(loop.mode.is_sleep_light)
    shares = [np.mean(light, where=expert[:400] == stage) for stage in (Stage.N2, Stage.N3)]
    assert shares[0] > 0.5 > 0.1 > shares[1]
