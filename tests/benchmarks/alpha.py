"""How often `pineal measure alpha` answers yes, on EEG and on signals that are none."""

import os
from pathlib import Path

import numpy as np

from tests.analysis.bench.test_alpha import IMPOSTORS, LOGS, judged, judged_log
from tests.signals import background, eegmmidb

BONN_HZ = 173.61


def main():
    data = Path(os.environ["PINEAL_DATA"])
    people = [[eegmmidb(data, person + run) for run in ("R01", "R02")] for person in ("S003", "S004")]
    opened, closed = ([np.loadtxt(path) for path in sorted((data / "bonn" / k).iterdir())] for k in "ZO")
    halves = [np.split(background(60, seed=seed), 2) for seed in range(5)]
    print("| Alpha test on | Answered yes |\n|---|---|")
    for title, answers in {
        "eegmmidb": [judged(*runs, 160) for runs in people],
        "Raw OpenBCI logs": [judged_log(data, *log) for log in LOGS],
        "Bonn, open against closed": [judged(*pair, BONN_HZ) for pair in zip(opened, closed, strict=True)],
        "Bonn, half against half": [judged(*np.array_split(uv, 2), BONN_HZ) for uv in opened + closed],
        "Steady noise": [judged(*np.split(background(40, seed=seed), 2)) for seed in range(1000)],
        "Other signals": [judged(first, last + uv) for first, last in halves for uv in IMPOSTORS.values()],
    }.items():
        print(f"| {title} | {sum(each['eeg'] for each in answers)} of {len(answers)} |")
