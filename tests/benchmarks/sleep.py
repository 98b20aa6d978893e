"""The stager against experts and YASA (the `bench` extra), and what eight hours cost."""

import importlib.util
import json
import os
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from appliance.analysis.sleep import model, train, waves
from appliance.analysis.sleep.night import read_night
from appliance.dsp.resample import resample
from tests.analysis.nights import LABELS, confusion, kappa, read_stages, ucddb018, write_edf
from tests.command import PINEAL, folder_of, pineal
from tests.signals import configure

ASSUMED_UV_PER_COUNT = (0.125, 0.25, 0.5, 1)


def show(title, counts):
    print(f"\n{title}: kappa {kappa(counts):.3f}, agreement {np.trace(counts) / counts.sum():.1%}")
    print("expert" + "".join(f"{label:>6}" for label in [*LABELS, "?"]))
    for label, row in zip(LABELS, counts, strict=False):
        print(f"{label:6}" + "".join(f"{count:6}" for count in row))


def leave_one_person_out(data):
    nights = train.read_nights(data / "sleep-edf-bandpower")
    totals, people, sure = {}, [], []
    for person in sorted({night.person for night in nights}):
        networks = train.train([night for night in nights if night.person != person])
        people.append(0)
        for night in (night for night in nights if night.person == person):
            first = night.window.start
            for name, lead, span in (
                ("Night", "fpz_cz", night.window),
                ("Night on Pz-Oz", "pz_oz", night.window),
                ("Day and night", "fpz_cz", slice(None)),
                ("First 4 h of the night", "fpz_cz", slice(first, first + 480)),
                ("First 2 h of the night", "fpz_cz", slice(first, first + 240)),
                ("First hour of the night", "fpz_cz", slice(first, first + 120)),
                ("Four hours awake", "fpz_cz", slice(480)),
            ):
                found = model.stage(night.measures[lead][span], networks)
                counts = confusion(night.stages[span], found.stages)
                totals[name] = totals.get(name, 0) + counts
                if name == "Night":
                    people[-1] += counts
                    sure.append([found.confidence, found.stages == night.stages[span]])
    show("Sleep-EDF, leaving one person out", totals.pop("Night"))
    print(f"By person: kappa {min(map(kappa, people)):.2f} to {max(map(kappa, people)):.2f}")
    for name, counts in totals.items():
        beyond_chance = "" if name.endswith("awake") else f"kappa {kappa(counts):.3f}, "
        print(f"{name}: {beyond_chance}agreement {np.trace(counts) / counts.sum():.1%}")
    confidence, right = np.hstack(sure)
    for low, high in ((0, 0.6), (0.6, 0.9), (0.9, 1)):
        print(
            f"Confidence {low} to {high}: {right[(low < confidence) & (confidence <= high)].mean():.0%} right"
        )


def against_yasa(counts, rate_hz, expert, folder):
    import mne
    import yasa

    print(f"\nYASA {yasa.__version__}. Waves are counted in the expert's N2 and N3.")
    chosen = np.isin(expert, (2, 3))
    for gain in ASSUMED_UV_PER_COUNT:
        uv = gain * (counts - counts.mean())
        raw = mne.io.RawArray(uv[None] / 1e6, mne.create_info(["C3"], rate_hz, "eeg"), verbose=False)
        labels = yasa.SleepStaging(raw, eeg_name="C3").predict().hypno
        staged = np.array([LABELS.index(label.replace("WAKE", "W")) for label in labels])
        show(f"YASA at {gain} µV a count", confusion(expert, staged))
        trace_uv, _ = read_night(write_edf(folder / "gain.edf", uv, rate_hz), configure())
        for ours, theirs in ((waves.spindles, yasa.spindles_detect), (waves.slow_waves, yasa.sw_detect)):
            found_s = ours(trace_uv, chosen)
            result = theirs(
                uv, rate_hz, hypno=np.repeat(expert, 30 * rate_hz), include=(2, 3), verbose="error"
            )
            peer_s = result.summary()[["Start", "End"]].to_numpy() if result else np.empty((0, 2))
            shared = sum(((found_s[:, 0] < end) & (start < found_s[:, 1])).any() for start, end in peer_s)
            print(f"{ours.__name__}: ours {len(found_s)}, YASA {len(peer_s)}, of which we found {shared}")


def eight_hours(counts, rate_hz, folder):
    uv = np.resize(resample(0.25 * (counts - counts.mean())[None], rate_hz, 250)[0], 8 * 3600 * 250)
    source = write_edf(folder / "eight.edf", uv, 250)
    night = folder_of(
        pineal(
            "run", "--source", source, "--mode", "sleep", "--fast", "--audio", "none", "--out", folder
        ).stdout
    )
    # A small process in between, since a child's peak would count the memory of this one.
    watcher = (
        "import json, resource, subprocess, sys; "
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(json.dumps(resource.getrusage(resource.RUSAGE_CHILDREN)[:3]))"
    )
    began_s = time.monotonic()
    command = [
        Path(PINEAL[0]).with_name("python"),
        "-c",
        watcher,
        *PINEAL,
        "sleep",
        night,
        "-o",
        folder / "eight",
    ]
    user_s, system_s, peak_kib = json.loads(subprocess.check_output(command))
    print(
        f"\nEight hours at 250 Hz: {time.monotonic() - began_s:.1f} s, {user_s + system_s:.1f} s of CPU, "
        f"{peak_kib * 1024 / 1e6:.0f} MB"
    )


def main():
    if not os.environ.get("PINEAL_DATA"):
        print("Skipped: PINEAL_DATA does not name the folder of public recordings.")
        return
    data = Path(os.environ["PINEAL_DATA"])
    counts, rate_hz, expert = ucddb018(data)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pineal("sleep", write_edf(folder / "night.edf", counts, rate_hz), "-o", folder)
        show("ucddb018", confusion(expert, read_stages(folder)))
        eight_hours(counts, rate_hz, folder)
        if importlib.util.find_spec("yasa"):
            with warnings.catch_warnings(action="ignore"):
                against_yasa(counts, rate_hz, expert, folder)
        else:
            print("\nYASA is not installed. It comes with the `bench` extra.")
    leave_one_person_out(data)
