"""What the tests of studies share."""

from appliance.runtime.study import assign
from tests.command import folder_of, pineal

ARMS = ("real", "sham")


def options(*settings):
    return [word for setting in ("feedback.baseline=5", *settings) for word in ("--set", setting)]


def run(out, *settings, seconds=30):
    return folder_of(pineal("run", "--fast", "--duration", seconds, "--out", out, *options(*settings)).stdout)


def write_key(path, arm, participant):
    """A key that puts this participant in this arm."""
    for number in range(100):
        path.write_text(f"pineal-study-2:0:{number:064x}\n")
        if assign(path, participant)[0] == arm:
            return path
    raise AssertionError(arm)
