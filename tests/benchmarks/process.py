"""What /proc says of a child process, and a way to keep a virtual machine awake."""

import contextlib
import os
from pathlib import Path

from tests.system.pulse import running


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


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
