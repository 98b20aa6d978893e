"""Swells, the loudness of closed eyes and the rate of chimes, in the sound of runs on recorded EEG."""

import os
import tempfile
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from appliance.config.sound import Voice
from tests.audio.real_runs import eyes_close_at_60_s, muse, run
from tests.signals import write_csv

KINDS = ("tone", "soundscape", "chimes", "wav", "binaural")
REWARD_RATES = (0.33, 0.5, 0.7, 0.98)


def openbci(data):
    logs = sorted(data.glob("openbci/*.txt"))
    return [["--source", path, "--channel", 2, "--rate", 250, "--duration", 90] for path in logs]


def other_sources(data, folder):
    sources = [muse(data, channel)[0] for channel in ("AF7", "AF8", "TP10")]
    sources += [["--source", path, "--channel", "Oz"] for path in sorted(data.glob("eegmmidb/*.edf"))]
    for name in "ZO":
        pieces_uv = [np.loadtxt(path) for path in sorted(data.glob(f"bonn/{name}/*"))[:5]]
        eeg_uv = np.concatenate([piece - piece.mean() for piece in pieces_uv])
        sources.append(["--source", write_csv(folder / f"{name}.csv", 173.61, Oz=eeg_uv)])
    return sources + openbci(data)


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def print_head(*titles):
    print()
    print_row(*titles)
    print("|---" * len(titles) + "|")


def print_swells(data, folder, sounds):
    groups = (muse(data), other_sources(data, folder))
    cases = [("alpha", sound) for sound in (*sounds, {"kind": "tone", "response": "quick"})]
    cases += [(protocol, {}) for protocol in ("smr", "theta-beta", "alpha-theta")]
    print_head("Swells a minute (median / most)", "Muse at TP9", "Other EEG")
    for protocol, sound in cases:
        counts = [[run(folder, each, protocol, **sound).swells_a_minute() for each in g] for g in groups]
        title = ", ".join([f"`{protocol}`", *(value for key, value in sound.items() if key != "file")])
        print_row(title, *(f"{np.median(each):.1f} / {max(each):.1f}" for each in counts))


def print_eyes(data, folder, sounds):
    # Each has its baseline's length, and its spans with the eyes open and closed.
    cases = {
        person: (eyes_close_at_60_s(data, folder, person), 20, (40, 60), (60, 80))
        for person in ("S003", "S004")
    }
    cases["OpenBCI, forehead"] = (openbci(data)[0], 8, (52, 66), (37.5, 51.7))
    cases["OpenBCI, O1"] = (openbci(data)[1], 8, (33, 53), (53, 73))
    cases["Simulated"] = (["--duration", 45], 15, (18, 30), (30, 45))
    print_head("Louder with the eyes closed (dB)", *KINDS)
    for title, (source, baseline_s, opened_s, closed_s) in cases.items():
        runs = (run(folder, source, "alpha", baseline_s, **sound) for sound in sounds)
        print_row(title, *(f"{each.level_db(*closed_s) - each.level_db(*opened_s):.1f}" for each in runs))


def print_chimes(data, folder):
    print_head("Strikes a minute (median)", *(f"{100 * rate:g} %" for rate in REWARD_RATES), "Least ratio")
    for protocol, response in (("alpha", "calm"), ("smr", "calm"), ("alpha", "quick")):
        voice = Voice(kind="chimes", response=response)
        runs = (run(folder, source, protocol) for source in muse(data))
        counts = np.array([[each.strikes_a_minute(voice, rate) for rate in REWARD_RATES] for each in runs])
        cells = (f"{count:.0f}" for count in np.median(counts, axis=0))
        print_row(f"`{protocol}`, {response}", *cells, f"{min(counts[:, -1] / counts[:, 0]):.1f}")


def main():
    data = Path(os.environ["PINEAL_DATA"])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        wavfile.write(folder / "noise.wav", 22_050, np.random.default_rng(0).normal(0, 0.1, 5 * 22_050))
        sounds = [{"kind": kind} | ({"file": "noise.wav"} if kind == "wav" else {}) for kind in KINDS]
        print_swells(data, folder, sounds)
        print_eyes(data, folder, sounds)
        print_chimes(data, folder)
