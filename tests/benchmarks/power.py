"""What an idle service costs, and a silent night, beside the same night in the blocks that feedback needs."""

import contextlib
import sys
import tempfile
import time
from subprocess import DEVNULL

from tests.benchmarks.process import costs
from tests.command import PINEAL, folder_of, pineal
from tests.drivers.service import serving
from tests.system.pulse import running

MEASURED_S = 30
SHORT_BLOCKS = """
from appliance.__main__ import main
from appliance.sources import base
base.LONG_BLOCK_S = base.LIVE_BLOCK_S
main()
"""


def main():
    with tempfile.TemporaryDirectory() as out, contextlib.ExitStack() as stack:
        night = ["run", "--mode", "sleep", "--out", out]
        night += ["--source", str(folder_of(pineal(*night, "--fast", "--duration", 600).stdout))]
        commands = {
            "A night from a file": [*PINEAL, *night],
            "The same in 16 ms blocks": [sys.executable, "-c", SHORT_BLOCKS, *night],
            "The same with sham cues": [*PINEAL, *night, "--set", "sleep.cues=sham"],
        }
        processes = [
            stack.enter_context(running(each, stdout=DEVNULL, stderr=DEVNULL)) for each in commands.values()
        ]
        processes.append(stack.enter_context(serving()).process)
        time.sleep(10)
        rows = costs(processes, MEASURED_S)
    print("| What | Share of a core | Wake-ups a second | MB |\n|---|---|---|---|")
    for name, (share, wake_ups, memory_mb) in zip(
        [*commands, "An idle service with buttons and an LED"], rows, strict=True
    ):
        print(f"| {name} | {share:.2%} | {wake_ups:.1f} | {memory_mb:.0f} |")
