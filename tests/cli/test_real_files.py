"""Raw OpenBCI logs, with no option but the channel."""

import numpy as np
import pytest

from appliance.storage.readers import open_signal
from tests.command import folder_of, pineal, read_table
from tests.storage.readers.reading import names, read

RATE_HZ = 250
# Seconds with the eyes closed, and the quiet ones around them with the eyes open.
EYES = {
    "18-50-20": ([(37.5, 51.7)], [(27, 37), (53, 80)]),
    "18-55-41": ([(11.5, 30.8), (53, 80.8)], [(2, 11), (32, 45), (82, 86)]),
}


def log_of(data, name):
    (path,) = data.glob(f"openbci/*{name}*")
    return path


def median(values, spans_s):
    return np.median(np.hstack([values[round(a * RATE_HZ) : round(b * RATE_HZ)] for a, b in spans_s]))


@pytest.mark.parametrize("name", EYES)
def test_the_alpha_envelope_rises_when_the_eyes_close(data, tmp_path, name):
    pineal("envelope", log_of(data, name), "--channel", 2, "-o", tmp_path / "alpha.csv")
    envelope_uv = read_table(tmp_path / "alpha.csv")["envelope (uV)"]
    closed_s, open_s = EYES[name]
    assert median(envelope_uv, closed_s) > 1.5 * median(envelope_uv, open_s)


def test_the_live_channel_goes_by_several_names_and_a_railed_one_gets_a_warning(data, caplog):
    path = log_of(data, "18-55-41")
    for name in ("ch2", "Ch 2", "Channel 2"):
        assert names(open_signal(path, channels=[name])) == ["ch2"]
    assert not caplog.records
    open_signal(path, channels=["1"])
    assert "ch1 is flat or railed" in caplog.text


def test_glitches_and_lost_packets_are_marked_and_feedback_is_right_within_two_seconds(data, tmp_path):
    clean = log_of(data, "18-55-41")
    lines = clean.read_text().splitlines()
    head, rows = lines[:5], [line.split(",") for line in lines[5 : 5 + 80 * RATE_HZ]]
    glitches, losses = {6000: 150_000, 14_500: -187_500}, {16_000: 1, 17_500: 40}
    for at, value_uv in glitches.items():
        rows[at][2] = str(value_uv)
    lost = [at + n for at, count in losses.items() for n in range(count)]
    damaged = tmp_path / "damaged.txt"
    damaged.write_text("\n".join(head + [",".join(row) for n, row in enumerate(rows) if n not in lost]))

    def run(path):
        options = ["--channel", 2, "--duration", 80, "--set", "feedback.baseline=15", "--audio", "none"]
        done = pineal("run", "--source", path, "--fast", "--out", tmp_path, *options)
        return read(folder_of(done.stdout), "RAW ch2", "Envelope", "Reward")[1:]

    (_, right_uv, right_reward), _ = run(clean)
    (raw_uv, envelope_uv, reward), annotations = run(damaged)
    assert [note.start for note in annotations if note.text == "BAD_artefact glitch"] == list(glitches)
    assert not [n for n in annotations if n.text.startswith("contact off") and n.start < 17_500]
    assert raw_uv[list(glitches)] == pytest.approx(list(glitches.values()), abs=0.1)
    assert np.flatnonzero(np.isnan(raw_uv)).tolist() == lost
    for end in (*glitches, *(at + count for at, count in losses.items())):
        after = slice(end + 2 * RATE_HZ, end + 4 * RATE_HZ)
        assert envelope_uv[after] == pytest.approx(right_uv[after], abs=0.5)
        assert np.abs(reward[after] - right_reward[after]).mean() < 0.05
