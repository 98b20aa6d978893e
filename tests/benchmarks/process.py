"""What /proc says of a child process, and a way to keep a virtual machine awake."""

import contextlib
import ctypes
import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from tests.system.pulse import running

# A small process in between, since a child's peak would count the memory of this one.
WATCHER = (
    "import json, resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(json.dumps(resource.getrusage(resource.RUSAGE_CHILDREN)[:3]))"
)


def cost(*command):
    """The seconds of processor time and the peak MB of a command, from start to end."""
    user_s, system_s, peak_kib = json.loads(
        subprocess.check_output([sys.executable, "-c", WATCHER, *command])
    )
    return user_s + system_s, peak_kib * 1024 / 1e6


def family(pid):
    """The process and all its descendants."""
    children = " ".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")).split()
    return [pid, *(each for child in children for each in family(int(child)))]


def wake_ups(pid):
    """How often its present threads have slept."""
    statuses = (path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/status"))
    return sum(
        int(re.search(r"^voluntary_ctxt_switches:\s*(\d+)", text, re.MULTILINE)[1]) for text in statuses
    )


def costs(processes, seconds):
    """The share of a core, wake-ups a second and MB of each process with its descendants, side by side."""

    def totals():
        return np.array(
            [[sum(map(how, family(each.pid))) for how in (cpu_s, wake_ups)] for each in processes]
        )

    before = totals()
    time.sleep(seconds)
    assert all(each.poll() is None for each in processes)
    memory_mb = [sum(map(resident_mb, family(each.pid))) for each in processes]
    return np.column_stack([(totals() - before) / seconds, memory_mb])


def cpu_s(pid):
    """By the process's own clock, since ticks are too coarse for a program that mostly sleeps."""
    clock = ctypes.c_int()
    assert ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)) == 0
    return time.clock_gettime(clock.value)


def resident_mb(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


@contextlib.contextmanager
def cores_awake():
    """Spin each core at idle priority. A hypervisor can take many milliseconds to wake a core that sleeps."""
    with contextlib.ExitStack() as stack:
        for core in os.sched_getaffinity(0):
            spinner = stack.enter_context(running(["sh", "-c", "while :; do :; done"]))
            os.sched_setaffinity(spinner.pid, [core])
            os.sched_setscheduler(spinner.pid, os.SCHED_IDLE, os.sched_param(0))
        yield
