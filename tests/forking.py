"""Runs `pineal` commands, each in a fork of this process, which has paid for the slow imports once."""

import gc
import importlib
import json
import os
import signal
import sys

from appliance.cli import by_hand  # noqa: F401
from appliance.cli.main import main
from appliance.runtime.loop import Loop
from tests.signals import channels, configure

# These draw or filter, and their imports take longer than their work.
SLOW_TO_IMPORT = {"report", "sleep", "trends", "erp", "compare", "calibrate", "measure"}


def become(arguments, cwd, env, outputs, timeout_s):
    gc.freeze()  # Or the exit would walk, and so copy, the whole heap. That costs more than most commands.
    signal.alarm(timeout_s)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY), number)
    sys.argv = ["pineal", *arguments]
    main()


if __name__ == "__main__":
    Loop(configure(), 250, channels("Oz"))
    for line in sys.stdin:
        request = json.loads(line)
        if SLOW_TO_IMPORT.intersection(request["arguments"][:1]):
            importlib.import_module("appliance.analysis.report.recording")
        if not (child := os.fork()):
            become(**request)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
