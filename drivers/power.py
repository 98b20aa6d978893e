"""The battery and the supply, as the kernel reports them."""

from collections import deque
from dataclasses import dataclass
from pathlib import Path
from statistics import linear_regression

# Gauges count in whole percent, so a slope takes a while to show.
_HISTORY_S = 3600
_HISTORY_STEP_S = 30
_LEAST_SPAN_S = 300
_LEAST_FALL_PERCENT = 2

_CHARGING = {"Charging": True, "Full": True, "Discharging": False, "Not charging": False}


@dataclass(frozen=True)
class Power:
    """None is unknown. A full battery that is still on its charger counts as charging."""

    percent: float | None = None
    volts: float | None = None
    charging: bool | None = None
    under_voltage: bool | None = None
    seconds_left: float | None = None


class PowerMonitor:
    def __init__(self, root: Path = Path("/sys")) -> None:
        self._root = root
        self._history: deque[tuple[float, int]] = deque()

    def read(self, now_s: float) -> Power:
        """`now_s` is monotonic. A gauge on I2C can be slow, so keep this off the sampling thread."""
        under_voltage = self._under_voltage()
        battery = self._battery()
        if battery is None:
            return Power(under_voltage=under_voltage)
        percent = _number(battery / "capacity")
        if percent is not None:
            percent = min(percent, 100)  # Some gauges overshoot when full.
        microvolts = _number(battery / "voltage_now")
        charging = _CHARGING.get(_text(battery / "status"))
        seconds_left: float | None = None
        if charging:
            self._history.clear()
        else:
            from_slope_s = None if percent is None else self._extrapolate(now_s, percent)
            seconds_left = (
                _number(battery / "time_to_empty_avg")
                or _number(battery / "time_to_empty_now")
                or from_slope_s
            )
        return Power(percent, microvolts / 1e6 if microvolts else None, charging, under_voltage, seconds_left)

    def _battery(self) -> Path | None:
        for supply in _entries(self._root / "class/power_supply"):
            is_ours = _text(supply / "scope") != "Device"  # Not that of a wireless mouse or headset.
            if is_ours and _text(supply / "type") == "Battery" and _text(supply / "present") != "0":
                return supply
        return None

    def _under_voltage(self) -> bool | None:
        for monitor in _entries(self._root / "class/hwmon"):
            if _text(monitor / "name") == "rpi_volt":
                alarm = _number(monitor / "in0_lcrit_alarm")
                return None if alarm is None else alarm != 0
        return None

    def _extrapolate(self, now_s: float, percent: int) -> float | None:
        history = self._history
        if history and percent > min(past for _, past in history) + _LEAST_FALL_PERCENT:
            history.clear()  # Charged or swapped, though the gauge did not say so.
        while history and now_s - history[0][0] > _HISTORY_S:
            history.popleft()
        if not history or now_s - history[-1][0] >= _HISTORY_STEP_S:
            history.append((now_s, percent))
        times_s, percents = zip(*history, strict=True)
        if times_s[-1] - times_s[0] < _LEAST_SPAN_S or percents[0] - percent < _LEAST_FALL_PERCENT:
            return None
        percent_per_s = linear_regression(times_s, percents).slope
        return percent / -percent_per_s if percent_per_s < 0 else None


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def _number(path: Path) -> int | None:
    """Some drivers give a negative error code in place of a reading."""
    text = _text(path)
    return int(text) if text.isdecimal() else None
