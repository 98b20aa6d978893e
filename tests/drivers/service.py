"""`pineal serve` on the stand-in kernel, with the real libraries on its pins."""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from drivers.sim.board import SimulatedBoard
from tests.drivers.kernel import ROOT, Kernel

_CONFIG = '[run]\nsource = "ads1299"\n[audio]\ndevice = "none"\n'


class Service(NamedTuple):
    process: subprocess.Popen
    socket: Path
    world: SimulatedBoard
    """`world.drive(5, False)` presses Start. To let a run begin, put a chip's model on it."""


@contextlib.contextmanager
def serving(config=_CONFIG, tree=ROOT, pins=frozenset((5, 6, 16))):
    """Gives the service once it holds `pins`. `tree` is the checkout to run, such as a release's."""
    with Kernel() as kernel, tempfile.TemporaryDirectory(prefix="pineal-") as folder:
        Path(folder, "pineal.toml").write_text(config)
        folders = dict.fromkeys(("STATE_DIRECTORY", "RUNTIME_DIRECTORY", "XDG_RUNTIME_DIR"), folder)
        environment = kernel.environment | folders | {"PYTHONPATH": str(tree)}
        environment.pop("NOTIFY_SOCKET", None)
        command = [sys.executable, "-m", "appliance", "serve", "-c", "pineal.toml"]
        with subprocess.Popen(command, cwd=folder, env=environment) as child:
            try:
                control = Path(folder, "control.sock")
                while not (pins <= kernel.held().keys() and control.exists()):
                    if child.poll() is not None:
                        raise RuntimeError(f"The service ended with status {child.returncode}.")
                    time.sleep(0.05)
                yield Service(child, control, kernel.world)
            finally:
                child.terminate()
