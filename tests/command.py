"""Runs the `pineal` command as a user would."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

PINEAL = [str(Path(sys.executable).with_name("pineal"))]


def pineal(*arguments, status=0, **options):
    done = subprocess.run(
        [*PINEAL, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def pineal_json(*arguments, **options):
    return json.loads(pineal(*arguments, "--json", **options).stdout)


def folder_of(stdout):
    return Path(stdout.splitlines()[-1])


def read_table(path):
    titles = path.read_text().partition("\n")[0].split(",")
    return dict(zip(titles, np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2).T, strict=True))
