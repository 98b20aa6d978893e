"""The installed wheel under real systemd. Every command runs inside the container."""

import json
import re
from pathlib import Path

import pytest

from tests.system.container import wait_for
from tests.system.unit import CONFIG, CONFIG_TXT, INSTALL

pytestmark = pytest.mark.container


def test_it_runs_unprivileged_in_real_time_with_the_groups_of_the_devices(unit):
    pid = unit.show("MainPID")
    status = dict(re.findall(r"(\w+):\t(.*)", unit.run("cat", f"/proc/{pid}/status").stdout))
    groups = unit.run("getent", "group", *status["Groups"].split()).stdout
    assert set(re.findall(r"^\w+", groups, re.MULTILINE)) == {"pineal", "audio", "dialout", "gpio", "spi"}
    assert (int(status["CapBnd"], 16), status["Seccomp"]) == (0, "2")
    assert unit.run("stat", "-c", "%U", f"/proc/{pid}").stdout == "pineal\n"
    assert set(re.findall(r"SCHED_\w+", unit.run("chrt", "-a", "-p", pid).stdout)) == {"SCHED_RR"}


def test_the_converters_reader_runs_above_the_loop_and_ends_with_the_run(unit):
    unit.record(0.5)
    [reader] = re.findall(r"(\d+) .*ads1299_reader", unit.systemctl("status", "--full", "-n0", "pineal"))
    assert unit.show("LimitRTPRIO") == "21"
    # A host without CAP_SYS_RESOURCE cannot give a container more than its own limit.
    limit = re.search(r"realtime priority +(\d+)", unit.run("cat", f"/proc/{reader}/limits").stdout)[1]
    policy = re.findall(r": (\w+)", unit.run("chrt", "-p", reader).stdout)
    assert policy == ["SCHED_RR", "21" if limit == "21" else "20"]
    assert unit.manifest(unit.pineal("stop")["folder"])["source"]["failures"] == 0
    unit.run("test", "-e", f"/proc/{reader}", status=1)


def test_systemd_finds_no_fault_in_the_units_and_little_exposure(unit):
    names = sorted(path.name for path in unit.path("/etc/systemd/system").glob("pineal*.*"))
    assert unit.run("systemd-analyze", "verify", "--man=no", *names).stderr == ""
    for name in (name for name in names if name.endswith(".service")):
        report = unit.run("systemd-analyze", "security", name).stdout
        assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= 3.0


def test_it_records_and_says_so_in_the_journal_and_the_status_line(unit):
    folder = unit.record(1, "feedback")["folder"]
    unit.pineal("mark", "hello")
    wait_for(lambda: Path(folder).name in unit.show("StatusText"))
    assert unit.pineal("stop")["folder"] == folder
    assert Path(folder).parent == Path("/var/lib/pineal/recordings")
    assert unit.manifest(folder)["state"] == "complete"
    assert unit.seconds_in(folder) >= 1
    assert b"hello" in unit.path(f"{folder}/recording.bdf").read_bytes()
    entries = unit.journal(f"PINEAL_FOLDER={folder}", "PINEAL_MODE=feedback", "_SYSTEMD_UNIT=pineal.service")
    assert [entry["MESSAGE"].split()[0] for entry in entries] == ["Started", "Stopped"]


def test_the_install_has_compiled_all_that_a_run_needs(unit):
    for mode in unit.pineal("status")["modes"]:
        unit.record(0.5, mode)
    assert any(path.name.startswith("voices.") for path in unit.cache_at_install)
    assert unit.cache().keys() == unit.cache_at_install.keys()


def test_only_the_group_may_control_it_and_read_recordings(unit):
    recording = f"{unit.record(0.1)['folder']}/recording.json"
    assert "group pineal" in unit.run("pineal", "stop", user="stranger", status=1).stderr
    assert "denied" in unit.run("cat", recording, user="stranger", status=1).stderr
    unit.run("cat", recording, user="member")
    assert "denied" in unit.run("touch", "/run/pineal/power-off", user="member", status=1).stderr
    assert unit.pineal("status")["state"] == "running"


def test_the_caller_of_sudo_is_in_the_groups(unit):
    assert set(unit.run("id", "-Gn", "member").stdout.split()) == {"member", "pineal", "spi", "gpio", "audio"}


def test_after_kill_9_it_resumes_in_a_folder_that_points_to_the_old_one(unit):
    before = unit.record(5.5)
    unit.restart_after("KILL")
    after = unit.status_after(0.1)
    unit.pineal("stop")
    assert after["mode"] == "record"
    assert unit.manifest(after["folder"])["continues"] == Path(before["folder"]).name
    assert unit.manifest(before["folder"])["state"] == "recovered"
    assert unit.seconds_in(before["folder"]) >= before["elapsed_s"] - 3


def test_the_watchdog_leaves_a_live_service_and_restarts_a_frozen_one(unit):
    assert unit.show("WatchdogUSec") == "30s"
    unit.override("pineal.service", "[Service]\nWatchdogSec=3\n")
    try:
        unit.systemctl("restart", "pineal")
        pid = unit.show("MainPID")
        before = unit.record(4)
        assert unit.show("MainPID") == pid
        unit.restart_after("STOP")
        assert unit.journal("UNIT=pineal.service", "UNIT_RESULT=watchdog")
        assert unit.status_after(0.1)["folder"] != before["folder"]
    finally:
        unit.override("pineal.service", "")
        unit.systemctl("restart", "pineal")


def test_a_service_that_cannot_start_is_retried_ever_more_slowly(unit):
    def pauses_s():
        messages = " ".join(entry["MESSAGE"] for entry in unit.journal("-t", "pineal"))
        return re.findall(r"Waiting (\d+) s", messages)

    unit.systemctl("stop", "pineal")
    earlier = len(pauses_s())
    unit.override("pineal.service", "[Service]\nExecStart=\nExecStart=/bin/false\n")
    try:
        unit.systemctl("start", "--no-block", "pineal")
        wait_for(lambda: pauses_s()[earlier:] == ["2", "4"])
    finally:
        unit.systemctl("stop", "pineal")
        unit.override("pineal.service", "")


def test_a_broken_config_gives_way_to_the_last_good_one(unit):
    original = unit.path(CONFIG).read_bytes()
    try:
        unit.path(CONFIG).write_text(
            original.decode().replace('#mode = "feedback"', 'mode = "sleep"'), "utf-16"
        )
        unit.systemctl("restart", "pineal")
        unit.path(CONFIG).write_text("[run]\nmode = sleep\n")
        unit.systemctl("restart", "pineal")
        status = unit.pineal("start")
        assert (status["state"], status["mode"]) == ("running", "sleep")
        assert "last good" in status["problems"]["config"]
        assert unit.journal("PINEAL_PROBLEM=config", "PRIORITY=3")
        wait_for(lambda: "last good" in unit.show("StatusText"))
    finally:
        unit.path(CONFIG).write_bytes(original)
        unit.systemctl("restart", "pineal")


def test_the_timer_is_off_until_enabled_and_then_starts_a_night(unit):
    assert unit.show("UnitFileState", "pineal-record.timer") == "disabled"
    unit.override("pineal-record.timer", "[Timer]\nOnCalendar=\nOnActiveSec=1\n")
    unit.systemctl("enable", "--now", "pineal-record.timer")
    status = unit.status_after(0.1)
    unit.systemctl("disable", "--now", "pineal-record.timer")
    unit.override("pineal-record.timer", "")
    assert (status["mode"], status["duration_s"]) == ("sleep", 8 * 3600)
    wait_for(lambda: unit.show("ActiveState", "pineal-record") == "inactive")


def test_it_stops_cleanly_and_does_not_resume(unit):
    folder = unit.record(0.5)["folder"]
    unit.systemctl("stop", "pineal")
    assert (unit.show("Result"), unit.show("ExecMainStatus")) == ("success", "0")
    assert unit.manifest(folder)["state"] == "complete"
    unit.systemctl("start", "pineal")
    assert unit.pineal("status")["state"] == "idle"


def test_it_starts_on_a_torn_cache_and_mends_it(unit):
    torn = {
        path: content[: len(content) // 2 * (n % 2)] for n, (path, content) in enumerate(unit.cache().items())
    }
    for path, content in torn.items():
        path.write_bytes(content)
    unit.systemctl("restart", "pineal")
    unit.record(0.5, "feedback")
    assert all(path.read_bytes() != content for path, content in torn.items() if path.suffix == ".nbi")


def test_a_restart_or_an_upgrade_does_not_end_a_night(unit):
    folder = unit.record(1, "sleep")["folder"]
    for command in (("systemctl", "restart", "pineal"), INSTALL):
        unit.run(*command)
        status = unit.status_after(1)
        assert (status["mode"], unit.manifest(folder)["state"]) == ("sleep", "complete")
        assert unit.manifest(status["folder"])["continues"] == Path(folder).name
        folder = status["folder"]


def test_a_shutdown_ends_a_night(unit):
    folder = unit.record(1, "sleep")["folder"]
    unit.close()
    unit.boot()
    unit.systemctl("start", "pineal")
    assert (unit.pineal("status")["state"], unit.manifest(folder)["state"]) == ("idle", "complete")


def test_with_its_stick_and_protocol_away_it_keeps_its_config_and_records_on_the_card(unit):
    original = unit.path(CONFIG).read_bytes()
    try:
        unit.path(CONFIG).write_text(
            '[run]\nsource = "wm8737"\nsimulate_hardware = true\nout = "/media/stick/eeg"\n'
            '[unit]\nboot_mode = "sleep"\n[feedback]\nprotocol = "/media/stick/mine.toml"\n'
        )
        unit.systemctl("restart", "pineal")
        status = unit.status_after(1)
        assert (status["mode"], status["recording"]) == ("sleep", True)
        assert unit.manifest(status["folder"])["config"]["run"]["source"] == "wm8737"
        assert Path(status["folder"]).parent == Path("/var/lib/pineal/recordings")
        assert {"folder", "protocol"} <= status["problems"].keys() - {"config"}
        unit.pineal("stop")
    finally:
        unit.path(CONFIG).write_bytes(original)
        unit.systemctl("restart", "pineal")


def test_a_base_station_resumes_a_night_after_a_kill_and_after_a_restart(unit):
    """The wearable shares the service's user and folder, since that is where the simulated air lies."""
    original, key = unit.path(CONFIG).read_bytes(), "--set=radio.key_file=/var/lib/pineal/radio.key"
    settings = ["Environment=NUMBA_CACHE_DIR=/var/cache/pineal XDG_RUNTIME_DIR=/run", "User=pineal"]
    wearable = ["run", "--simulate-hardware", "--mode=record", "--out=/var/lib/pineal/worn", key]
    wearable += ["--set=radio.enabled=true", "--set=control.socket=/run/pineal/worn.sock"]
    try:
        unit.path(CONFIG).write_text('[run]\nsource = "radio"\nsimulate_hardware = true\n')
        unit.override("pineal.service", "[Service]\nEnvironment=XDG_RUNTIME_DIR=/run\n")
        unit.systemctl("restart", "pineal")
        wait_for(lambda: "pineal pair" in unit.pineal("status")["problems"].get("radio", ""))
        unit.run("pineal", "pair", key, user="pineal")
        properties = [f"--property={setting}" for setting in settings]
        unit.run("systemd-run", "--unit=worn", *properties, "/usr/local/bin/pineal", *wearable)
        unit.pineal("start", "--mode", "sleep", "--duration", 8 * 3600)
        before = unit.status_after(3)
        for interrupt in (lambda: unit.restart_after("KILL"), lambda: unit.systemctl("restart", "pineal")):
            interrupt()
            after = unit.status_after(3)
            assert (after["mode"], after["recording"]) == ("sleep", True)
            assert after["duration_s"] < before["duration_s"]
            assert unit.manifest(after["folder"])["continues"] == Path(before["folder"]).name
            assert unit.manifest(before["folder"])["state"] in ("recovered", "complete")
            before = after
        unit.pineal("stop")
    finally:
        unit.run("systemctl", "stop", "worn", "pineal", status=None)
        unit.run("rm", "-rf", "/var/lib/pineal/worn", "/var/lib/pineal/radio.key")
        unit.path(CONFIG).write_bytes(original)
        unit.override("pineal.service", "")


def test_the_command_runs_from_a_read_only_install_with_no_home(unit):
    sandbox = ["-p", "User=nobody", "-p", "ProtectSystem=strict", "-p", "ReadWritePaths=/srv"]
    unit.path("/srv").chmod(0o777)
    command = ["/usr/local/bin/pineal", "run", "--fast", "--duration=2", "--mode=record", "--out=/srv"]
    done = unit.run("systemd-run", "--quiet", "--pipe", *sandbox, "env", "-i", *command)
    assert unit.manifest(done.stdout.splitlines()[-1])["state"] == "complete"
    assert not list(unit.path("/opt/pineal").rglob("*.nbi"))


def test_the_doctor_checks_the_installed_config_unless_given_another(unit):
    original = unit.path(CONFIG).read_bytes()
    try:
        unit.path(CONFIG).write_bytes(original + b"typo = 1\r\n")
        assert f"typo in {CONFIG}" in unit.run("pineal", "doctor", user="member", status=2).stderr
        other = unit.run("pineal", "doctor", "-c", "/dev/null", "--set", "run.other=1", status=2)
        assert "run.other in /dev/null" in other.stderr
        assert CONFIG not in other.stderr
    finally:
        unit.path(CONFIG).write_bytes(original)


def test_an_idle_unit_powers_off_and_the_next_boot_comes_up_ready(unit):
    unit.run("systemctl", "start", "pineal-power-off.service", status=1)  # Nobody has asked.
    original = unit.path(CONFIG).read_bytes()
    try:
        unit.path(CONFIG).write_bytes(original.replace(b"#idle_off_s = 600", b"idle_off_s = 10"))
        unit.systemctl("restart", "pineal")
        wait_for(lambda: not unit.is_on)
    finally:
        unit.path(CONFIG).write_bytes(original)
    unit.boot()
    assert unit.systemctl("is-system-running", "--wait") == "running"
    assert unit.pineal("status")["state"] == "idle"
    assert unit.show("SubState", "pineal-power-off.path") == "waiting"
    assert unit.show("SubState", "pineal-web") == "running"
    assert unit.journal("UNIT=poweroff.target")


def test_install_refuses_without_root_or_systemd_python(unit):
    assert "needs root" in unit.run(*INSTALL, user="member", status=2).stderr
    assert "needs root" in unit.run("pineal", "uninstall", user="member", status=2).stderr
    venv = unit.path("/opt/pineal/pyvenv.cfg")
    text = venv.read_text()
    try:
        venv.write_text(text.replace("site-packages = true", "site-packages = false"))
        assert "needs systemd-python" in unit.run(*INSTALL, status=2).stderr
    finally:
        venv.write_text(text)


def test_uninstall_closes_and_keeps_the_recording_and_install_works_again(unit):
    unit.run(*INSTALL)
    folder = unit.record(0.5)["folder"]
    unit.run("cp", "-a", "/var/cache/pineal", "/var/cache/saved")
    assert "Kept /var/lib/pineal/recordings" in unit.run("pineal", "uninstall").stdout
    assert (
        json.loads(unit.run("cat", f"{folder}/recording.json", user="member").stdout)["state"] == "complete"
    )
    assert unit.systemctl("list-units", "--all", "--no-legend", "pineal*") == ""
    assert not [path for top in ("/etc", "/boot", "/usr/local") for path in unit.path(top).rglob("*pineal*")]
    assert unit.path("/boot/firmware/config.txt").read_bytes() == CONFIG_TXT
    assert not list(unit.path("/var").glob("*/pineal-web"))
    unit.run("mv", "-T", "/var/cache/saved", "/var/cache/pineal")  # Spares a compilation.
    unit.run(*INSTALL)
    assert unit.pineal("status")["state"] == "idle"
