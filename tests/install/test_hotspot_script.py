"""The script's decisions over time, with stand-ins for the programs that it calls."""

import os
import subprocess

import pytest

from appliance.install import places

# Each sleep takes the next line of `states` as the radio's, and the script ends when they run out.
PROGRAMS = {
    "sleep": 'now=$(($(cat now) + $1)); echo $now >now; sed -n "$((now / $1))p" states | grep . >state',
    "iw": "grep -q phone state && printf 'Station 02:00:00:00:01:00\\n\\tauthorized:\\tyes\\n'",
    "nmcli": """case "$*" in
        *device) echo ethernet:eth0:unavailable:; echo "wifi:wlan0:$(cut -d' ' -f1 state)";;
        -g*connection) cat known;;
        connection*) echo "$(cat now) $2" >>orders;;
    esac""",
}
AWAY, HOME, UNUSED = "disconnected:", "connected:home", "connected:pineal-hotspot"
USED = f"{UNUSED} phone"


@pytest.mark.parametrize(
    ("states", "knows_home", "orders"),
    [
        ([AWAY, AWAY, USED], True, ["30 up"]),
        ([AWAY, "connecting:home", HOME, AWAY, HOME, AWAY, HOME], True, []),
        ([HOME, AWAY, AWAY], True, ["45 up"]),
        ([USED] + [UNUSED] * 20 + [AWAY] * 2, True, ["315 down", "345 up"]),
        ([UNUSED] * 15 + [USED] * 25 + [UNUSED] * 15, True, []),
        ([UNUSED] * 25, False, []),
    ],
    ids=["away", "short breaks", "a lost network", "unused", "in use", "nowhere else to go"],
)
def test_the_hotspot_comes_when_there_is_no_network_and_goes_when_unused(
    tmp_path, states, knows_home, orders
):
    for name, script in PROGRAMS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    known = "802-3-ethernet:cable\n802-11-wireless:pineal-hotspot\n" + "802-11-wireless:home\n" * knows_home
    for name, text in {"now": "0", "states": "\n".join(states), "known": known, "orders": ""}.items():
        (tmp_path / name).write_text(text)
    command = ["sh", places.DATA / "systemd/hotspot.sh", "DE"]
    subprocess.run(command, cwd=tmp_path, env={"PATH": f"{tmp_path}:{os.defpath}"}, check=True, timeout=60)
    assert (tmp_path / "orders").read_text().splitlines() == orders
