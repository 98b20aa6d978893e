"""What trends cost, beside the morning report of one of their nights."""

import json
import os
import tempfile
from datetime import timedelta
from pathlib import Path

from tests.analysis.nights import EVENING, write_night
from tests.benchmarks.process import cost
from tests.command import PINEAL


def repeat(night, out, count):
    """The same signal on one evening after another."""
    about = json.loads((night / "recording.json").read_text())
    for day in range(count):
        (folder := out / f"{day:06}_night").mkdir(parents=True)
        (folder / "recording.bdf").hardlink_to(night / "recording.bdf")
        start = (EVENING + timedelta(days=day)).isoformat()
        (folder / "recording.json").write_text(json.dumps(about | {"start": start}))
    return out


def main():
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        os.environ["CACHE_DIRECTORY"] = str(root / "cache")
        night = write_night(root / "one", seconds=8 * 3600)
        peer_s, peer_mb = cost(*PINEAL, "sleep", night, "-o", root / "report")
        print(f"The report of 8 h at 100 Hz: {peer_s:.1f} s of CPU, {peer_mb:.0f} MB")
        for count in (2, 60):
            out = repeat(night, root / str(count), count)
            for state in ("new", "kept"):
                cpu_s, peak_mb = cost(*PINEAL, "trends", out)
                print(
                    f"{count} {state} nights: {cpu_s:.1f} s of CPU ({cpu_s / peer_s:.2f} reports), "
                    f"{peak_mb:.0f} MB ({peak_mb / peer_mb:.2f})"
                )
