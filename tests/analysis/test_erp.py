import contextlib

import mne
import numpy as np
import pytest
from matplotlib.figure import Figure

from appliance.analysis import erp
from appliance.analysis.whole import Whole
from appliance.storage.readers import open_signal
from appliance.stream import Annotation
from tests.command import pineal, pineal_json
from tests.signals import background, write_csv

MUSE = ["TP9", "AF7", "AF8", "TP10"]


def by_mne(paths):
    runs = []
    for path in paths:
        table = np.loadtxt(path, delimiter=",", skiprows=1)
        raw = mne.io.RawArray(table[:, 1:5].T * 1e-6, mne.create_info(MUSE, 256, "eeg")).filter(
            1, 30, method="iir"
        )
        (rows,) = table[:, 6].nonzero()
        events = np.column_stack([rows, 0 * rows, table[rows, 6].astype(int)])
        runs.append(mne.Epochs(raw, events, tmin=-0.1, tmax=0.8, reject={"eeg": 100e-6}, preload=True))
    return mne.concatenate_epochs(runs)


def test_the_muse_runs_match_mne_and_show_the_targets_effect(data, tmp_path):
    paths = sorted((data / "p300-muse").glob("*.csv"))
    result = pineal_json("erp", *paths, cwd=tmp_path)
    with mne.use_log_level("error"):
        epochs = by_mne(paths)
    assert result["times"] == pytest.approx(epochs.times)
    ours = {}
    for marker, condition in result["conditions"].items():
        ours[marker] = np.array([condition["channels"][name] for name in MUSE])
        assert condition["count"] == pytest.approx(len(epochs[marker]), abs=2)
        assert ours[marker] == pytest.approx(1e6 * epochs[marker].average().data, abs=0.2)
    effect_uv = (ours["2"] - ours["1"])[[0, 3]].mean(axis=0)
    assert effect_uv.min() == pytest.approx(-3.7, abs=0.7)
    assert result["times"][effect_uv.argmin()] == pytest.approx(0.332, abs=0.012)
    assert (tmp_path / result["plot"]).stat().st_size > 10_000


@pytest.mark.parametrize("name", ["test_bdf_stim_channel.bdf", "test.bdf"])
def test_a_status_channel_gives_mnes_events(data, name):
    path = data / "edf-format/mne-python" / name
    raw = mne.io.read_raw_bdf(path, verbose="error")
    events = mne.find_events(raw, consecutive=True, shortest_event=1, mask=0xFFFF, verbose="error")
    ours = [(a.start, a.text) for block in open_signal(path).blocks() for a in block.annotations]
    assert len(events)
    assert ours == [(at, str(code)) for at, _, code in events]


def evoked_table(path, spoil=None):
    eeg, marker = background(100, rms=2), np.zeros(25_000)
    marker[1000:24_000:500] = 7
    eeg += np.convolve(marker > 0, np.concatenate([np.zeros(63), -20 * np.hanning(25)]))[:25_000]
    if spoil is not None:
        eeg[1600:1620] += spoil
    write_csv(path, 250, Cz=eeg, Marker=marker)
    path.write_text(path.read_text().replace("Marker (uV)", "Marker"))
    return path


@pytest.mark.parametrize("spoil", [400, np.nan])
def test_it_gives_the_peaks_latency_and_drops_a_spoiled_epoch(tmp_path, spoil):
    (condition,) = pineal_json("erp", evoked_table(tmp_path / "in.csv", spoil), cwd=tmp_path)[
        "conditions"
    ].values()
    assert (condition["count"], condition["rejected"]) == (45, 1)
    assert condition["peaks"]["Cz"]["negative"] == {"latency_s": 0.3, "uv": pytest.approx(-18, abs=2)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--marker", "x"], "There are: 7"),
        (["--reject", 1], "raise --reject"),
        (["--band", "1-200"], "125 Hz"),
        (["other.csv"], "unlike"),
    ],
)
def test_what_cannot_be_averaged_is_named(tmp_path, arguments, message):
    write_csv(tmp_path / "other.csv", 250, Pz=background(5))
    assert (
        message in pineal("erp", evoked_table(tmp_path / "in.csv"), *arguments, status=2, cwd=tmp_path).stderr
    )


@pytest.mark.parametrize(
    ("tones", "chosen", "drawn"),
    [(5, (), ["tone"]), (4, (), ["tone", "note"]), (5, ("tone", "note"), ["tone", "note"])],
)
def test_a_stray_marker_is_drawn_only_if_chosen_or_nothing_is_better(monkeypatch, tones, chosen, drawn):
    labels = []
    monkeypatch.setattr(erp, "draw_mean", lambda *_, label: labels.append(label.split()[0]))
    monkeypatch.setattr(erp, "drawing", lambda *_: contextlib.nullcontext(Figure()))
    markers = [Annotation(250 * (1 + n), text) for n, text in enumerate(["note"] + ["tone"] * tones)]
    evoked = erp.Evoked((1, 30), (-0.1, 0.8), 100, chosen)
    evoked.add(Whole(np.zeros((1, 2000)), 250, ["Cz"], markers), "in.csv")
    evoked.plot("out.png")
    assert labels == drawn
