import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest


def ngspice(netlist, analysis, vector):
    """The columns that `wrdata` gives for one vector."""
    if not shutil.which("ngspice"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("ngspice is not installed")
    with tempfile.TemporaryDirectory() as folder:
        control = f".control\n{analysis}\nwrdata result {vector}\nquit\n.endc\n.end\n"
        Path(folder, "board.cir").write_text(f"{netlist}\n{control}")
        subprocess.run(
            ["ngspice", "-n", "-b", "board.cir"], cwd=folder, check=True, capture_output=True, timeout=60
        )
        return np.loadtxt(Path(folder, "result")).T
