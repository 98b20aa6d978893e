"""Forks runs from one warmed process and kills each. Prints what each had sampled and marked by then."""

import functools
import gc
import json
import logging
import mmap
import multiprocessing
import os
import random
import signal
import sys
import threading
import time
import traceback
from pathlib import Path

import numpy as np

from appliance.runtime import recorder, worker
from appliance.storage import bdf
from tests.runtime.troubled import RATE, Paced, Troubled

RUN_S = 10
FILE_S = 4
SPEED = 200
AT_ONCE = 3


class Watched(Paced):
    """Keeps its time and its markers in memory that outlives the process."""

    def __init__(self, seed, block, speed):
        super().__init__(seed, block=block, fault_every_s=0.7)
        self.speed = speed
        self.shared = np.frombuffer(mmap.mmap(-1, 8000), np.int64)

    def advance(self, samples):
        super().advance(samples)
        self.shared[0] = self.now

    def marker(self):
        super().marker()
        self.shared[len(self.markers)] = self.now


def kill_one(out, seed, converter, at_s, then_s):
    """Kill a run `then_s` of real time after its own clock reads `at_s`."""

    def is_due():
        # On a busy machine a fast run is far ahead of its card, and too many kills would meet no file.
        return converter.shared[0] >= at_s * RATE and (at_s < 1 or any(out.glob(f"{seed}/*/*.bdf")))

    if not (pid := os.fork()):
        try:
            converter.open_session(out / str(seed), f"run.duration_s={RUN_S}").run(threading.Event())
            time.sleep(60)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    try:
        deadline_s = time.monotonic() + 60
        while not is_due() and time.monotonic() < deadline_s:
            time.sleep(0.002)
        time.sleep(then_s)
    finally:
        os.kill(pid, signal.SIGKILL)
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    sampled, *markers = converter.shared.tolist()
    return {"seed": seed, "status": status, "sampled": sampled, "markers": list(filter(None, markers))}


def kill_fast(out, seed):
    """Runs begin, change file and end within a tenth of a second, so that kills meet all of those."""
    bdf.FILE_SECONDS = FILE_S
    worker.GATHER_S = recorder.SYNC_EVERY_S = 0.5 / SPEED
    recorder.DESCRIBE_EVERY_S = 3 / SPEED
    moment = random.Random(f"kill {seed}")
    at_s = min(moment.uniform(-0.5, RUN_S + 1), RUN_S)
    return kill_one(out, seed, Watched(seed, 50, SPEED), at_s, moment.uniform(0, 0.015))


def kill_live(out, seed):
    return kill_one(out, seed, Watched(seed, 4, 1), 4, random.Random(f"kill {seed}").uniform(0, 1))


if __name__ == "__main__":
    pace, out, seeds = sys.argv[1], Path(sys.argv[2]), range(int(sys.argv[3]))
    logging.disable()
    warm = Troubled(0, block=50, fault_every_s=1)
    warm.open_session(out / "warm", f"run.duration_s={RUN_S}").run(threading.Event())
    gc.freeze()  # Or each child would copy the whole heap at its first collection.
    kill = functools.partial({"fast": kill_fast, "live": kill_live}[pace], out)
    with multiprocessing.get_context("fork").Pool(AT_ONCE) as pool:
        for report in pool.imap(kill, seeds):
            print(json.dumps(report), flush=True)
