import os
import subprocess

import pytest

from appliance.install import places


@pytest.fixture
def back_off(tmp_path):
    """Runs the script as systemd does, and gives the seconds that it would sleep."""
    (tmp_path / "sleep").write_text('#!/bin/sh\necho "$1"\n')
    (tmp_path / "sleep").chmod(0o755)

    def run(**variables):
        env = {"PATH": f"{tmp_path}:{os.defpath}", "RUNTIME_DIRECTORY": str(tmp_path), **variables}
        command = ["sh", places.DATA / "systemd/back-off.sh"]
        lines = subprocess.run(command, env=env, check=True, capture_output=True).stdout.splitlines()
        return int(lines[-1]) if lines else None

    return run


def test_pauses_double_up_to_a_minute_and_a_clean_stop_ends_them(back_off):
    pauses_s = []
    for _ in range(9):
        pauses_s.append(back_off())
        back_off(SERVICE_RESULT="signal")
    assert pauses_s == [0, 0, 2, 4, 8, 16, 32, 60, 60]
    back_off(SERVICE_RESULT="success")
    assert back_off() == 0


def test_a_failure_after_a_long_healthy_run_costs_no_pause(back_off, tmp_path):
    (tmp_path / "back-off").write_text("-600 60\n")
    assert [back_off(), back_off()] == [0, 2]


def test_a_request_to_power_off_does_not_outlive_its_process(back_off, tmp_path):
    (tmp_path / "power-off").touch()
    back_off()
    assert not (tmp_path / "power-off").exists()
