"""What the report and the export of eight hours of feedback cost, beside MNE on the same recording."""

import sys
import tempfile
from pathlib import Path

from tests.benchmarks.process import cost
from tests.command import PINEAL, folder_of, pineal

READ = "import mne, sys; raw = mne.io.read_raw_bdf(sys.argv[1]); "
# It draws only the EEG's spectrum, which is a small part of a report. Both exports hold every signal.
SPECTRUM = READ + "raw.pick([1]).compute_psd(fmax=45).plot(show=False).savefig(sys.argv[2])"
EXPORT = READ + "raw.export(sys.argv[2])"


def main():
    with tempfile.TemporaryDirectory() as name:
        out = Path(name)
        folder = folder_of(pineal("run", "--fast", "--duration", 8 * 3600, "--out", out).stdout)
        print("| Command | CPU s | Against MNE | MB at most | Against MNE |\n|---|---|---|---|---|")
        for words, peer, peer_file in (
            (["report", folder], SPECTRUM, "mne.png"),
            (["export", folder, "--format", "edf", "-o", out / "ours.edf"], EXPORT, "mne.edf"),
        ):
            cpu_s, peak_mb = cost(*PINEAL, *words)
            peer_s, peer_mb = cost(sys.executable, "-c", peer, folder / "recording.bdf", out / peer_file)
            ratios = cpu_s / peer_s, peak_mb / peer_mb
            print(f"| {words[0]} | {cpu_s:.1f} | {ratios[0]:.2f} | {peak_mb:.0f} | {ratios[1]:.2f} |")
