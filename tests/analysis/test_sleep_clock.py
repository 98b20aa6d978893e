import json
from datetime import date, datetime, time

import edfio
import numpy as np
import pytest
from matplotlib.figure import Figure

from appliance.analysis.formats import NOTHING
from appliance.analysis.sleep import morning
from appliance.analysis.sleep.clock import Clock, clock_of
from appliance.analysis.sleep.figures import sleep_figures
from appliance.analysis.sleep.night import read_night
from appliance.analysis.sleep.pictures import clock_axis
from appliance.analysis.sleep.scoring import score
from appliance.storage import manifest
from appliance.storage.readers.edf_identity import read_identity
from appliance.stream import Annotation, Channel
from tests.analysis.conftest import Page
from tests.analysis.nights import write_edf
from tests.analysis.test_sleep_parts import part
from tests.signals import background, configure
from tests.storage.recorded import begin

H = 3600
SPRING, AUTUMN = "2026-03-28T23:00:00+01:00", "2026-10-24T23:00:00+02:00"


@pytest.fixture
def clock(tmp_path):
    return lambda **content: clock_of(tmp_path, manifest.typed(content))


@pytest.fixture
def morning_report(tmp_path):
    def make(path):
        figures = morning.write_report(tmp_path / "out.html", score(*read_night(path, configure())))
        return json.loads(json.dumps(figures)), Page(tmp_path / "out.html").text

    return make


@pytest.mark.parametrize(
    ("start", "zone", "expected"),
    [
        (SPRING, "Europe/Berlin", ["01:30", "03:30", "04:30", "08:00"]),
        (AUTUMN, "Europe/Berlin", ["01:30", "02:30 CEST", "02:30 CET", "06:00"]),
        (AUTUMN, None, ["01:30", "02:30", "03:30", "07:00"]),
        (AUTUMN, "../No/Such", ["01:30", "02:30", "03:30", "07:00"]),
    ],
)
def test_times_follow_summer_time_where_the_zone_is_known(clock, start, zone, expected):
    night = clock(start=start, time_zone=zone, dated_by="phone")
    assert [night.text(hours * H) for hours in (2.5, 3.5, 4.5, 8)] == expected


def test_an_axis_has_round_times_at_their_true_distances():
    axes = Figure((8, 3)).subplots()
    clock_axis(axes, Clock(datetime.fromisoformat("2026-10-24T23:40+02:00"), "phone", "Europe/Berlin"), 6 * H)
    assert [label.get_text()[:2] for label in axes.get_xticklabels()] == ["00", "01", "02", "02", "03", "04"]
    assert axes.get_xticks().tolist() == [1200 + hours * H for hours in range(6)]


def test_a_clock_that_was_set_during_the_night_dates_its_start(clock):
    stale = {"start": "2027-01-15T09:00:00+01:00", "dated_by": "unit"}  # The anchors' own 08:00 UTC.
    unset = clock(**stale, **part(50, 0, H, "one", False))
    assert (unset.iso(0), unset.dated_by) == (stale["start"], "unit")
    networked = clock(**stale, **part(50, 0, H, "one", True, step_s=14 * H))
    assert (networked.iso(0), networked.dated_by) == ("2027-01-15T23:00:00+01:00", "network")
    released = clock(start=stale["start"], **part(50, 0, H, step_s=14 * H))
    assert (released.text(0), released.dated_by) == ("23:00", "unit")


@pytest.mark.parametrize(("measured_hz", "expected"), [(247.5, "07:04"), (250, "07:00"), (90_000, "07:00")])
def test_a_slow_converter_does_not_bring_the_morning_forward(clock, measured_hz, expected):
    assert clock(start=AUTUMN, rate_hz=250, measured_rate_hz=measured_hz).text(8 * H) == expected


def test_times_off_the_calendar_do_no_harm(clock):
    assert clock(start="9999-12-30T23:00:00+00:00").text(2 * H) == "2:00:00"
    assert clock(start=AUTUMN).text(9e14) == NOTHING


@pytest.mark.parametrize(
    ("day", "at", "expected"),
    [
        (date(1989, 4, 24), time(16, 13), "1989-04-24T17:13:00"),
        (date(2031, 12, 31), time(23, 30), "2032-01-01T00:30:00"),
        (None, time(22, 15), "23:15:00"),
        (None, None, None),
    ],
)
def test_an_edf_file_gives_what_its_header_states(tmp_path, day, at, expected):
    about = {"patient": edfio.Patient(code="P07", name="Ada"), "recording": edfio.Recording(startdate=day)}
    edfio.Edf([edfio.EdfSignal(np.arange(100.0), 100)], starttime=at, **about).write(tmp_path / "a.edf")
    assert clock_of(tmp_path / "a.edf", manifest.typed({})).iso(H) == expected
    assert read_identity(tmp_path / "a.edf").patient == "P07"


def test_sleep_begins_and_ends_with_its_first_and_last_epoch_after_lights_off():
    figures = sleep_figures(np.array([2, 0, 0, 1, 2, 0, 2, 4, 0, -1]), [Annotation(3000, "lights off")])
    assert (figures["fell_asleep_s"], figures["woke_s"]) == (90, 240)


def test_the_report_gives_times_of_day_across_a_change_of_summer_time(tmp_path, morning_report):
    details = {"dated_by": "unit", "time_zone": "Europe/Berlin"}
    details["problems"] = [{"text": "Low battery.", "start_s": 600, "end_s": 3000}]
    start = datetime.fromisoformat("2026-03-29T01:30:00+01:00")
    recording = begin(tmp_path, 100, [Channel("EEG C3", -500, 500)], start, details)
    recording.append(background(3700, 100)[None])
    recording.annotate(Annotation(100 * 1925, "lights off"))
    recording.close()
    figures, text = morning_report(recording.folder)
    assert (figures["start"], figures["time_zone"]) == (start.isoformat(), "Europe/Berlin")
    for words in ("01:40 to 03:20", "lights off03:02:05", "ended03:31", "forward by 1 h", "unchecked clock"):
        assert words in text


def test_the_report_says_that_a_file_states_no_time(tmp_path, morning_report):
    figures, text = morning_report(write_edf(tmp_path / "in.edf", background(3700, 100), 100))
    assert figures["start"] is figures["lights_off_at"] is None
    assert "states no date or time of day" in text
