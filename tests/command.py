"""Runs the `pineal` command as a user would."""

import atexit
import contextlib
import functools
import json
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from subprocess import PIPE

import numpy as np

PINEAL = [str(Path(sys.executable).with_name("pineal"))]
TIMEOUT_S = 300

_one_at_a_time = threading.Lock()


@functools.cache
def _forker():
    command = [sys.executable, "-m", "tests.forking"]
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    process = subprocess.Popen(
        command, cwd=Path(__file__).parents[1], env=env, stdin=PIPE, stdout=PIPE, text=True, bufsize=1
    )
    atexit.register(process.communicate)
    return process


def _forked(arguments, cwd=".", forked_env=os.environ):
    with (
        _one_at_a_time,
        tempfile.NamedTemporaryFile("r") as stdout,
        tempfile.NamedTemporaryFile("r") as stderr,
    ):
        request = {"arguments": arguments, "cwd": str(Path(cwd).resolve()), "env": dict(forked_env)}
        request |= {"outputs": [stdout.name, stderr.name], "timeout_s": TIMEOUT_S}
        print(json.dumps(request), file=_forker().stdin)
        return subprocess.CompletedProcess(
            arguments, int(_forker().stdout.readline()), stdout.read(), stderr.read()
        )


def pineal(*arguments, status=0, **options):
    """Any option but `cwd` and `forked_env` starts the installed script afresh, at a second's cost."""
    words = list(map(str, arguments))
    if options.keys() <= {"cwd", "forked_env"}:
        done = _forked(words, **options)
    else:
        done = subprocess.run([*PINEAL, *words], capture_output=True, text=True, timeout=TIMEOUT_S, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


@contextlib.contextmanager
def running(command, **options):
    """A process whose output can be read, and which is ended afterwards."""
    with subprocess.Popen(list(map(str, command)), stdout=PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(TIMEOUT_S)
            finally:
                process.kill()


def pineal_json(*arguments, **options):
    return json.loads(pineal(*arguments, "--json", **options).stdout)


def folder_of(stdout):
    return Path(stdout.splitlines()[-1])


def read_table(path):
    titles = path.read_text().partition("\n")[0].split(",")
    return dict(zip(titles, np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2).T, strict=True))
