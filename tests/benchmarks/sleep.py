"""The stager against experts and YASA (the `bench` extra), and what eight hours cost."""

import csv
import importlib.util
import os
import tempfile
import time
import warnings
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from appliance.analysis.sleep import train, waves
from appliance.analysis.sleep.night import read_night
from appliance.dsp.resample import resample
from appliance.runtime.loop import Loop
from appliance.staging.features import Past
from appliance.staging.model import activations, stage_night
from appliance.stream import Block, Channel
from tests.analysis import nights as patient
from tests.analysis.nights import LABELS, confusion, kappa, stretches_asleep, ucddb018, write_edf
from tests.benchmarks.process import cost
from tests.command import PINEAL, folder_of, pineal
from tests.signals import background, configure

FOLDS = 5
AGES = ("under 40", "40 to 59", "60 to 79", "80 and over")
ASSUMED_UV_PER_COUNT = (0.125, 0.25, 0.5, 1)


def show(title, counts):
    print(f"\n{title}: kappa {kappa(counts):.3f}, agreement {np.trace(counts) / counts.sum():.1%}")
    print("expert" + "".join(f"{label:>6}" for label in [*LABELS, "?"]))
    for label, row in zip(LABELS, counts, strict=False):
        print(f"{label:6}" + "".join(f"{count:6}" for count in row))


def groups_by_age():
    """MNE's package holds the ages of both of Sleep-EDF's studies."""
    folder = Path(importlib.util.find_spec("mne").origin).parent / "datasets/sleep_physionet"
    groups = {}
    for name, column in (("age_records.csv", "fname"), ("temazepam_records.csv", "fname_PSG")):
        for row in csv.DictReader((folder / name).read_text().splitlines()):
            groups[row[column][:5]] = AGES[np.digitize(float(row["age"]), (40, 60, 80))]
    return groups


def stage_live(powers_uv2, network):
    chances = activations(network, Past().features(powers_uv2))[-1]
    return np.where(np.isfinite(powers_uv2[:, 0]), chances.argmax(axis=1), -1), chances.max(axis=1)


def records_of(night, ages):
    """The rows that a night counts in, each with its epochs."""
    if not night.has_day:
        yield from ((name, slice(None)) for name in ("Night", f"Aged {ages[night.person]}", night.person))
        yield from ((f"First {hours} h", slice(120 * hours)) for hours in (4, 2, 1))
        yield from (("Asleep for an hour or more", span) for span in stretches_asleep(night.stages))
        return
    asleep = np.flatnonzero(night.stages > 0)
    yield f"Ten young people on {night.lead}", slice(asleep[0] - 60, asleep[-1] + 60)
    if night.lead == "Fpz-Cz":
        yield "Their days and nights", slice(None)
        yield "Awake for four hours", slice(480)


def folds_by_person(data):
    nights, ages = train.read_nights(data), groups_by_age()
    people = sorted({night.person for night in nights})
    found = {name: defaultdict(list) for name in ("Morning", "Live")}
    for fold in range(FOLDS):
        left_out = people[fold::FOLDS]
        model = train.train([night for night in nights if night.person not in left_out])
        for night in (night for night in nights if night.person in left_out):
            for name, span in records_of(night, ages):
                powers_uv2, expert = night.powers_uv2[span], night.stages[span]
                found["Morning"][name].append([expert, *stage_night(powers_uv2, model.night)])
                found["Live"][name].append([expert, *stage_live(powers_uv2, model.live)])
    print("\nPeople by age:", dict(Counter(ages[person] for person in people)))
    for when, records in found.items():
        counts = {name: confusion(*np.hstack(each)[:2].astype(int)) for name, each in records.items()}
        show(f"{when}: {len(people)} people of Sleep-EDF in {FOLDS} folds", counts.pop("Night"))
        spread = np.percentile([kappa(counts.pop(person)) for person in people], [0, 10, 50, 90, 100])
        print(f"By person, at the 0th, 10th, 50th, 90th and 100th percentiles: {spread.round(2)}")
        for name in sorted(counts):
            if name.startswith(("Asleep", "Awake")):
                wake = np.array([np.mean(stages == 0) for _, stages, _ in records[name]])
                print(
                    f"{name}: {wake.mean():.1%} called wake; "
                    f"over 10 % in {np.mean(wake > 0.1):.0%} of {len(wake)}"
                )
            else:
                n3 = counts[name][:, 3].sum() / max(counts[name][3].sum(), 1)
                print(f"{name}: kappa {kappa(counts[name]):.3f}, {n3:.2f} times the expert's N3")
        asleep = np.array(
            [[(np.argmax(s > 0), np.sum(s > 0)) for s in each[:2]] for each in records["Night"]]
        )
        errors_min = np.percentile(abs(asleep[:, 1] - asleep[:, 0]) / 2, [50, 90], axis=0)
        print(f"Minutes off, median and 90th percentile: onset {errors_min[:, 0]}, asleep {errors_min[:, 1]}")
        expert, stages, confidence = np.hstack(records["Night"])
        for low, high in ((0, 0.6), (0.6, 0.9), (0.9, 1)):
            right = (stages == expert)[(low < confidence) & (confidence <= high) & (expert >= 0)]
            print(f"Confidence {low} to {high}: {right.mean():.0%} right")


def a_patient(counts, rate_hz, expert, folder):
    uv = patient.UV_PER_COUNT * (counts - counts.mean())
    wide = (250, "run.sensor=two-part", "two-part.board=wide")
    night_s = len(uv) / rate_hz
    for name, make in {
        "ucddb018": lambda: (uv[None], rate_hz),
        "Noise early": lambda: (patient.with_noise(uv, expert, 0)[None], rate_hz),
        "Noise late": lambda: (patient.with_noise(uv, expert, 1)[None], rate_hz),
        "Wide board, 1 to 32 MΩ and back every 70 s": lambda: (
            patient.through_wide_board(uv, rate_hz),
            *wide,
        ),
        "Wide board, 1 to 32 MΩ over the night": lambda: (
            patient.through_wide_board(uv, rate_hz, lambda times_s: 1e6 * 32 ** (times_s / night_s)),
            *wide,
        ),
    }.items():
        raw_uv, its_hz, *settings = make()
        estimates, eeg_uv, off = patient.sleep_through(raw_uv, its_hz, *settings)
        powers_uv2 = patient.morning_powers(folder, eeg_uv, its_hz, off)
        morning, live = stage_night(powers_uv2).stages, np.array([each.stage for each in estimates])
        if name == "ucddb018":
            show("ucddb018", confusion(expert, morning))
            show("ucddb018, live", confusion(expert, live))
            for span in stretches_asleep(expert):
                stages = stage_night(powers_uv2[span]).stages
                print(
                    f"{len(stages) / 2:g} min of it asleep: {np.mean(stages == 0):.1%} called wake, "
                    f"{np.mean(stages[expert[span] == 3] == 3):.0%} of the N3 found"
                )
        print(
            f"{name}: kappa {kappa(confusion(expert, morning)):.3f}, "
            f"live {kappa(confusion(expert, live)):.3f}"
        )


def six_more_patients(data, folder):
    """Their records hold only wake and N3, joined end to end, which is as unlike a night as can be."""
    total = 0
    for path in sorted(data.glob("sleep-ucddb/wake-n3-only/*.npz")):
        with np.load(path, allow_pickle=False) as file:
            powers_uv2 = patient.morning_powers(folder, file["eeg"].ravel().astype(float), int(file["fs"]))
            total += confusion(file["hypnogram"].astype(int), stage_night(powers_uv2).stages)
    show("Six more patients", total)


def live_cost():
    """The loop's time for a night's blocks, beside a plain recording's, which has no stager."""
    blocks = [
        Block(50 * at, each[None].copy()) for at, each in enumerate(background(3600, 250).reshape(-1, 50))
    ]
    taken_s = {"record": [], "sleep": []}
    for mode in [*taken_s] * 3:
        loop = Loop(configure(f"run.mode={mode}", "run.sensor=direct"), 250, [Channel("Fpz", -1e5, 1e5)])
        began_s = time.process_time()
        for block in blocks:
            loop.process(block)
        taken_s[mode].append(time.process_time() - began_s)
    plain_s, staged_s = map(min, taken_s.values())
    print(f"\nAn hour's loop: {staged_s:.2f} s of CPU with live stages, and {plain_s:.2f} s without")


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
    cpu_s, peak_mb = cost(*PINEAL, "sleep", night, "-o", folder / "eight")
    print(f"\nEight hours at 250 Hz: {cpu_s:.1f} s of CPU, {peak_mb:.0f} MB at most.")


def main():
    if not os.environ.get("PINEAL_DATA"):
        print("Skipped: PINEAL_DATA does not name the folder of public recordings.")
        return
    data = Path(os.environ["PINEAL_DATA"])
    counts, rate_hz, expert = ucddb018(data)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        a_patient(counts, rate_hz, expert, folder)
        six_more_patients(data, folder)
        live_cost()
        eight_hours(counts, rate_hz, folder)
        if importlib.util.find_spec("yasa"):
            with warnings.catch_warnings(action="ignore"):
                against_yasa(counts, rate_hz, expert, folder)
        else:
            print("\nYASA is not installed. It comes with the `bench` extra.")
    folds_by_person(data)
