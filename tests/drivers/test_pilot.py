import errno
import threading
from pathlib import Path

import pytest

from drivers import pilot
from drivers.board import DeviceError
from drivers.pilot import Pilot

FILES = ("period", "duty_cycle", "enable")
PI_4 = {0: "fe20c000.pwm"}
PI_5_LINUX_6_6 = {0: "107d517a80.pwm", 2: "1f00098000.pwm", 6: "1f0009c000.pwm"}
PI_5_FAN_FIRST = {0: "1f0009c000.pwm", 1: "1f00098000.pwm"}


def state(channel):
    return {name: int((channel / name).read_text()) for name in FILES}


class Sysfs:
    """Files that answer a write as the kernel's PWM class does."""

    def __init__(self, root):
        self.root = root
        self.delay_s = 0

    def add(self, blocks):
        for number, name in blocks.items():
            (self.root / "devices" / name / "of_node").mkdir(parents=True)
            chip = self.root / f"class/pwm/pwmchip{number}"
            chip.mkdir(parents=True)
            (chip / "device").symlink_to(self.root / "devices" / name)

    def write(self, path, text):
        if path.name == "export":
            channel = path.parent / f"pwm{int(text)}"
            if channel.exists():
                raise OSError(errno.EBUSY, "Device or resource busy")
            threading.Timer(self.delay_s, self.export, (channel,)).start()
            return
        wanted = state(path.parent) | {path.name: int(text)}
        if not wanted["period"] or wanted["duty_cycle"] > wanted["period"]:
            raise OSError(errno.EINVAL, "Invalid argument")
        path.write_bytes(text.encode())

    def export(self, channel):
        draft = self.root / "draft"
        draft.mkdir()
        for name in FILES:
            (draft / name).write_bytes(b"0\n")
        draft.rename(channel)

    def channels(self):
        return {f"{path.parent.name}/{path.name}": state(path) for path in self.root.glob("class/pwm/*/pwm?")}


@pytest.fixture
def sysfs(tmp_path, monkeypatch):
    sysfs = Sysfs(tmp_path)
    monkeypatch.setattr(Path, "write_text", lambda path, text: sysfs.write(path, text))
    return sysfs


@pytest.mark.parametrize(
    ("blocks", "pin", "channel"),
    [
        ({0: "3f20c000.pwm"}, 12, "pwmchip0/pwm0"),
        (PI_4, 13, "pwmchip0/pwm1"),
        (PI_4, 18, "pwmchip0/pwm0"),
        (PI_5_LINUX_6_6, 12, "pwmchip2/pwm0"),
        (PI_5_LINUX_6_6, 18, "pwmchip2/pwm2"),
        (PI_5_FAN_FIRST, 19, "pwmchip1/pwm3"),
    ],
)
def test_the_pins_own_channel_gives_a_square_wave_until_stopped(sysfs, caplog, blocks, pin, channel):
    sysfs.add(blocks)
    wave = Pilot(pin, 270, sysfs.root)
    wave.start()
    assert sysfs.channels() == {channel: {"period": 3_703_704, "duty_cycle": 1_851_852, "enable": 1}}
    wave.stop()
    wave.stop()
    assert sysfs.channels() == {channel: {"period": 3_703_704, "duty_cycle": 0, "enable": 0}}
    assert not caplog.records


def test_a_slower_wave_left_by_a_crash_is_replaced(sysfs):
    sysfs.add(PI_4)
    Pilot(12, 200, sysfs.root).start()
    Pilot(12, 1000, sysfs.root).start()
    assert sysfs.channels() == {"pwmchip0/pwm0": {"period": 1_000_000, "duty_cycle": 500_000, "enable": 1}}


def test_it_waits_for_the_files_to_be_ready(sysfs):
    sysfs.add(PI_4)
    sysfs.delay_s = 0.1
    Pilot(12, 270, sysfs.root).start()
    assert sysfs.channels()["pwmchip0/pwm0"]["enable"] == 1


def test_files_that_udev_never_hands_over_name_the_group(sysfs, monkeypatch):
    attempts = []

    def refuse(path, mode):
        attempts.append(path)
        raise PermissionError(errno.EACCES, "Permission denied")

    sysfs.add(PI_4)
    sysfs.export(sysfs.root / "class/pwm/pwmchip0/pwm0")
    monkeypatch.setattr(pilot, "UDEV_WAIT_S", 0.3)
    monkeypatch.setattr(pilot, "_routed_pin", lambda block: 12)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", refuse)
        with pytest.raises(DeviceError, match="group gpio"):
            Pilot(12, 270, sysfs.root).start()
    assert len(attempts) > 1


@pytest.mark.parametrize("blocks", [{}, {0: "1f0009c000.pwm"}])
def test_a_missing_overlay_is_an_error_and_the_fan_is_left_alone(sysfs, blocks):
    sysfs.add(blocks)
    with pytest.raises(DeviceError, match="dtoverlay=pineal-pilot,pin=12"):
        Pilot(12, 270, sysfs.root).start()
    assert sysfs.channels() == {}


def test_an_overlay_on_another_pin_is_an_error(sysfs):
    sysfs.add(PI_4)
    node = sysfs.root / "devices/fe20c000.pwm/of_node/pineal-pilot"
    node.mkdir()
    (node / "pin").write_bytes(b"\0\0\0\x0c")
    with pytest.raises(DeviceError, match="pin=18"):
        Pilot(18, 270, sysfs.root).start()
    Pilot(12, 270, sysfs.root).start()


def test_any_other_pin_gets_software_pwm_and_a_warning(kernel, tmp_path, capfd):
    wave, changes = kernel.process().call(Pilot, 23, 270, tmp_path), threading.Semaphore(0)
    kernel.world.lines[23].listener = lambda high, at_s: changes.release()
    for _ in range(2):
        wave.start()
        assert all(changes.acquire(timeout=30) for _ in range(20))
        wave.stop()
        assert (kernel.held(), kernel.world.level(23)) == ({}, False)
    assert "GPIO23 has no hardware PWM" in capfd.readouterr().err
