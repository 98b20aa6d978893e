"""The live 8-12 Hz envelope against the offline one, at Oz with the eyes closed."""

import os
from pathlib import Path

from tests.dsp.test_envelope import PLAIN_FIR, correlation


def main():
    data = Path(os.environ["PINEAL_DATA"])
    print("| Recording | Delay (s) | Correlation | Plain complex FIR |\n|---|---|---|---|")
    for run, delay_s, plain in PLAIN_FIR:
        print(f"| {run} | {delay_s} | {correlation(data, run, delay_s):.3f} | {plain} |")
