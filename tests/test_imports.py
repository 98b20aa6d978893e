"""A run and a report must fit in 512 MB together, so neither may load the 40 MB of `scipy.signal`."""

import subprocess
import sys

import pytest

UNIT = (
    "runtime.service.serve",
    "cli.main",
    "sources.ads1299",
    "sources.wm8737",
    "modes.feedback",
    "modes.sleep",
)
PAGE_JOBS = ("report.recording", "sleep.morning", "sleep.night", "trends.document", "export.edf")


@pytest.mark.parametrize(
    "modules", [UNIT, [f"analysis.{name}" for name in PAGE_JOBS]], ids=["unit", "reports"]
)
def test_scipy_signal_is_not_loaded(modules):
    imports = ", ".join(f"appliance.{name}" for name in modules)
    code = f"import sys, {imports}; print('scipy.signal' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
