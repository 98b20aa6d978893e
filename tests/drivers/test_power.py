import pytest

from drivers.power import Power, PowerMonitor

HOUR_S = 3600


def put(root, folder, **files):
    (root / "class" / folder).mkdir(parents=True, exist_ok=True)
    for name, value in files.items():
        (root / "class" / folder / name).write_text(f"{value}\n")


def battery(root, **files):
    put(root, "power_supply/battery", type="Battery", **files)


def drain(monitor, root, *, start_s=0, percent=90, percent_per_hour=10, hours=1.0):
    for elapsed_s in range(0, int(hours * HOUR_S) + 1, 20):
        battery(root, capacity=round(percent - percent_per_hour * elapsed_s / HOUR_S))
        power = monitor.read(start_s + elapsed_s)
    return power


def test_with_no_gauge_nothing_is_known(tmp_path):
    assert PowerMonitor(tmp_path).read(0) == Power()


def test_a_gauge_is_read_in_plain_units(tmp_path):
    battery(tmp_path, capacity=57, voltage_now=3_812_000, status="Discharging", time_to_empty_now=7200)
    assert PowerMonitor(tmp_path).read(0) == Power(57, 3.812, False, None, 7200)


@pytest.mark.parametrize("status", ["Charging", "Full"])
def test_on_the_charger_there_is_no_time_left_to_tell(tmp_path, status):
    battery(tmp_path, capacity=103, status=status, time_to_empty_avg=3_932_100)
    assert PowerMonitor(tmp_path).read(0) == Power(percent=100, charging=True)


@pytest.mark.parametrize("alarm", [0, 1])
def test_under_voltage_comes_from_the_pis_own_detector(tmp_path, alarm):
    put(tmp_path, "hwmon/hwmon0", name="ina219", in0_lcrit_alarm=1 - alarm)
    put(tmp_path, "hwmon/hwmon1", name="rpi_volt", in0_lcrit_alarm=alarm)
    assert PowerMonitor(tmp_path).read(0).under_voltage is bool(alarm)


def test_other_supplies_are_not_the_battery(tmp_path):
    put(tmp_path, "power_supply/a-mains", type="Mains", capacity=1)
    put(tmp_path, "power_supply/a-mouse", type="Battery", scope="Device", capacity=2)
    put(tmp_path, "power_supply/a-socket", type="Battery", present=0, capacity=0)
    battery(tmp_path, capacity=80)
    assert PowerMonitor(tmp_path).read(0).percent == 80


@pytest.mark.parametrize("content", [b"", b"-22\n", b"nan\n", b"\xff\xfe", None])
def test_a_bad_file_costs_only_its_own_figure(tmp_path, content):
    battery(tmp_path, voltage_now=3_700_000, status="Unknown")
    capacity = tmp_path / "class/power_supply/battery/capacity"
    if content is None:
        capacity.mkdir()
    else:
        capacity.write_bytes(content)
    assert PowerMonitor(tmp_path).read(0) == Power(volts=3.7)


@pytest.mark.parametrize(("percent_per_hour", "hours"), [(10, 1), (5, 2), (40, 0.25)])
def test_time_left_follows_the_slope_of_whole_percents(tmp_path, percent_per_hour, hours):
    power = drain(PowerMonitor(tmp_path), tmp_path, percent_per_hour=percent_per_hour, hours=hours)
    assert power.seconds_left == pytest.approx(80 / percent_per_hour * HOUR_S, rel=0.1)


@pytest.mark.parametrize(("percent_per_hour", "hours"), [(100, 0.05), (0, 1), (-10, 1)])
def test_a_brief_flat_or_rising_history_gives_no_estimate(tmp_path, percent_per_hour, hours):
    power = drain(PowerMonitor(tmp_path), tmp_path, percent_per_hour=percent_per_hour, hours=hours)
    assert power.seconds_left is None


def test_an_old_load_is_forgotten(tmp_path):
    monitor = PowerMonitor(tmp_path)
    drain(monitor, tmp_path, percent_per_hour=5, hours=2)
    power = drain(monitor, tmp_path, start_s=2 * HOUR_S, percent=80, percent_per_hour=20)
    assert power.seconds_left == pytest.approx(3 * HOUR_S, rel=0.1)


def test_a_swapped_battery_starts_a_new_slope(tmp_path):
    monitor = PowerMonitor(tmp_path)
    drain(monitor, tmp_path, percent=30)
    power = drain(monitor, tmp_path, start_s=HOUR_S + 20, percent=100, percent_per_hour=20, hours=0.5)
    assert power.seconds_left == pytest.approx(4.5 * HOUR_S, rel=0.1)
