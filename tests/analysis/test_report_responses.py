import json
import shutil

import edfio
import numpy as np
import pytest
from scipy import signal, stats

from appliance.analysis.erp import Condition
from appliance.analysis.report.responses import FEWEST_EPOCHS, _difference, stimuli
from appliance.stream import Annotation
from tests.analysis.conftest import json_in_process
from tests.analysis.test_report import HOSTILE, RATE_HZ, measure, run
from tests.signals import background


def oddball(folder, seconds, rare_uv=-10.0, texts=("standard", "rare"), notes=()):
    """A marker each second, every fourth of them rare. Cz is dead, and Pz has a wave 340 ms after those."""
    times_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    onsets_s = np.arange(1, seconds)
    wave = np.exp(-((((times_s - 1) % 4 - 0.34) / 0.03) ** 2))
    columns = {"Cz": 0 * times_s, "Pz": background(seconds, rms=5) + rare_uv * wave}
    signals = [
        edfio.BdfSignal(values, RATE_HZ, label=label, physical_dimension="uV", physical_range=(-500, 500))
        for label, values in columns.items()
    ]
    markers = [(at_s, None, texts[number % 4 == 0]) for number, at_s in enumerate(onsets_s.tolist())]
    annotations = [edfio.EdfAnnotation(*note) for note in (*markers, *notes)]
    edfio.Bdf(signals, annotations=annotations).write(folder / "recording.bdf")
    (folder / "recording.json").write_text(json.dumps({"config": {"run": {"mode": "oddball"}}}))
    return folder


def test_the_muse_runs_reports_show_the_published_effect(data):
    sites = []
    for path in sorted((data / "p300-muse").glob("*.csv")):
        responses = measure(path)["responses"]
        assert responses["markers"] == ["1", "2"]
        sites += [responses["channels"][name]["averages"] for name in ("TP9", "TP10")]
    counts = {text: [site[text]["count"] for site in sites] for text in "12"}
    usual_uv, rare_uv = (np.average([site[text]["uv"] for site in sites], 0, counts[text]) for text in "12")
    assert [sum(counts[text]) / 2 for text in "12"] == pytest.approx([959, 184], abs=2)
    assert (rare_uv - usual_uv).min() == pytest.approx(-3.7, abs=0.7)
    assert responses["times_s"][(rare_uv - usual_uv).argmin()] == pytest.approx(0.332, abs=0.012)


def test_the_report_has_the_averages_of_the_whole_signal_and_their_difference(tmp_path, report):
    figures, shown = report(oddball(tmp_path, 200, notes=[(50.5, None, "coughed")]))
    site = figures["responses"]["channels"]["Pz"]
    eeg_uv = edfio.read_bdf(tmp_path / "recording.bdf").get_signal("Pz").data
    passed_uv = signal.sosfiltfilt(signal.butter(4, (1, 30), "bandpass", fs=RATE_HZ, output="sos"), eeg_uv)
    epochs_uv = passed_uv[RATE_HZ * np.arange(1, 200)[:, None] + np.arange(-25, 201)]
    epochs_uv -= epochs_uv[:, :26].mean(axis=1, keepdims=True)
    rare_uv, usual_uv = epochs_uv[::4], np.delete(epochs_uv, slice(None, None, 4), axis=0)
    assert list(site["averages"]) == ["standard", "rare"]
    assert site["averages"]["rare"]["uv"] == pytest.approx(rare_uv.mean(axis=0), abs=1e-6)
    assert site["difference"]["uv"] == pytest.approx(rare_uv.mean(axis=0) - usual_uv.mean(axis=0), abs=1e-6)
    assert site["difference"]["error_uv"] == pytest.approx(np.hypot(stats.sem(rare_uv), stats.sem(usual_uv)))
    peak = site["difference"]["peak"]
    assert (peak["uv"], peak["latency_s"]) == pytest.approx((-9, 0.34), rel=0.15)
    assert figures["responses"]["channels"]["Cz"]["difference"] is None
    assert "At Pz, 50 responses to “rare” and 149 to “standard” were usable. They differed by −" in shown.text
    assert shown.headings[0] == "Average responses"


def test_epochs_out_of_contact_are_dropped_and_counted(tmp_path):
    figures = measure(oddball(tmp_path, 100, notes=[(20.85, 8, "contact off Pz")]))
    averages = figures["responses"]["channels"]["Pz"]["averages"]
    assert [each["rejected"] for each in averages.values()] == [6, 2]
    for path in (tmp_path, shutil.copy(tmp_path / "recording.bdf", tmp_path / "plain.bdf")):
        conditions = json_in_process("erp", path, "--channel", "Pz", "-o", tmp_path / "erp.png")["conditions"]
        assert {text: each["rejected"] for text, each in conditions.items()} == {"standard": 6, "rare": 2}


@pytest.mark.parametrize(
    ("seconds", "rare_uv", "words"),
    [pytest.param(40, -10, "That is too few", marks=pytest.mark.rendered), (200, 0, "no more than noise")],
)
def test_a_difference_of_few_epochs_or_of_noise_makes_no_headline(tmp_path, report, seconds, rare_uv, words):
    _, shown = report(oddball(tmp_path, seconds, rare_uv, texts=("usual", HOSTILE)))
    assert words in shown.text
    assert "difference at" not in shown.text
    assert "script" not in shown.tags


def test_noise_makes_a_headline_less_than_once_in_twenty_at_the_fewest_epochs():
    sos = signal.butter(4, (1, 30), "bandpass", fs=RATE_HZ, output="sos")
    noise = signal.sosfiltfilt(sos, np.random.default_rng(0).standard_normal(20_000 * RATE_HZ))
    epochs_uv = noise.reshape(-1, RATE_HZ)[:, :226]
    epochs_uv = epochs_uv - epochs_uv[:, :26].mean(axis=1, keepdims=True)
    random, clear = np.random.default_rng(1), []
    for _ in range(2000):
        drawn = np.split(epochs_uv[random.choice(len(epochs_uv), 5 * FEWEST_EPOCHS)], [4 * FEWEST_EPOCHS])
        pair = [Condition(each.sum(0)[None], (each**2).sum(0)[None], len(each)) for each in drawn]
        clear.append(_difference(np.arange(-25, 201) / RATE_HZ, *pair)["peak"]["is_clear"])
    assert 0.02 < np.mean(clear) < 0.05


def test_an_oddball_with_no_stimuli_says_so(tmp_path, report):
    figures, shown = report(run(tmp_path, "--mode", "oddball", "--duration", 2))
    assert figures["responses"] is None
    assert "Too few stimuli were marked" in shown.text


def test_notes_that_recur_slowly_are_no_stimuli():
    markers = [
        Annotation(n * gap_s, text) for text, gap_s in (("flash", 2), ("eyes open", 45)) for n in range(12)
    ]
    assert stimuli(markers, rate_hz=1) == ["flash"]
