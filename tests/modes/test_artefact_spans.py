"""Artefact spans lie on the recording's EEG, whatever the sensor's delay."""

import numpy as np
import pytest

from appliance.dsp.artefacts import ArtefactGate
from appliance.stream import AROUND_LOSS, ARTEFACT
from tests.command import folder_of, pineal
from tests.signals import background, read_bdf, sine, write_csv

RATE = 1000


@pytest.mark.parametrize("mode", ["feedback", "kiosk"])
@pytest.mark.parametrize("sensor", ["direct", "two-part", "easyeeg", "ina333"])
def test_a_span_starts_with_its_artefact_and_the_last_one_ends_with_the_run(tmp_path, sensor, mode):
    scalp_uv = background(12, RATE, rms=10)
    scalp_uv[8000:8300] += sine(35, 300, 0.3, RATE, phase=0)
    scalp_uv[11_700:] += sine(35, 300, 0.3, RATE, phase=0)
    write_csv(tmp_path / "scalp.csv", RATE, Oz=scalp_uv)
    settings = [f"simulation.eeg={tmp_path / 'scalp.csv'}", "kiosk.keep_eeg=true", "audio.device=none"]
    settings.append("simulation.away_s=[0,0]")
    arguments = ["--sensor", sensor, "--mode", mode, "--fast", "--out", tmp_path]
    result = pineal("run", *arguments, *(word for each in settings for word in ("--set", each)))
    signals, annotations = read_bdf(folder_of(result.stdout))
    first, last = (
        (round(onset_s * RATE), round((onset_s + length_s) * RATE))
        for onset_s, length_s, text in annotations
        if text.startswith(ARTEFACT) and text != AROUND_LOSS and onset_s > 7
    )
    # EasyEEG cannot give its last samples without the pilot that would have followed them.
    others = [(onset_s, text) for onset_s, _, text in annotations if onset_s > 7 and "muscle" not in text]
    assert others == [(pytest.approx(11.97, abs=0.01), AROUND_LOSS)] * (sensor == "easyeeg")
    assert (first[0], last[0]) == pytest.approx((8000, 11_700), abs=10)
    assert last[1] == 12_000
    # The gate, given the recording's own EEG, opens again at the same sample.
    reasons = ArtefactGate(RATE, [(8.0, 12.0)]).process(
        signals["EEG Oz"][2000:11_000], np.zeros(9000, np.uint8)
    )
    assert first[1] == pytest.approx(2000 + np.flatnonzero(reasons)[-1] + 1, abs=5)
