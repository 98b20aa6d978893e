import json
import os
import re
import shutil
from datetime import date, time
from pathlib import Path

import edfio
import numpy as np
import pytest
from click.testing import CliRunner

from appliance.analysis.sleep import cuts, night, scoring
from appliance.analysis.sleep.clock import Clock
from appliance.analysis.sleep.figures import figures_of
from appliance.analysis.sleep.parts import nights_among, parts_of
from appliance.analysis.sleep.scoring import score
from appliance.analysis.trends import summary
from appliance.analysis.trends.document import write_trends
from appliance.analysis.trends.minutes import median_minute, time_of_day
from appliance.analysis.trends.people import Choice, Night, gather
from appliance.analysis.trends.search import find_nights
from appliance.analysis.trends.strips import strips_of
from appliance.cli import sleep
from appliance.errors import InputError
from appliance.staging import model
from appliance.storage import manifest
from tests.analysis.conftest import Page
from tests.analysis.nights import EVENING, record_night, write_night
from tests.command import pineal
from tests.signals import background, configure

pytestmark = pytest.mark.usefixtures("own_cache")

RELEASED = Path(__file__).parents[1] / "release/v1/card/var/lib/pineal"
MARKUP = '<img src="x">$'


@pytest.fixture(autouse=True)
def known_stages(monkeypatch):
    """What the model makes of noise is not the subject here."""

    def stage_night(powers_uv2):
        usable = np.isfinite(powers_uv2[:, 0])
        return model.Hypnogram(np.where(usable, np.arange(len(usable)) // 10 % 5, -1), usable * 0.9)

    monkeypatch.setattr(scoring, "stage_night", stage_night)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def trends(tmp_path, out):
    """Gives the figures and the page."""

    def make(**choice):
        figures = write_trends(tmp_path / "trends.html", *gather([out], configure(), Choice(**choice)))
        return json.loads(json.dumps(figures, allow_nan=False)), Page(tmp_path / "trends.html")

    return make


@pytest.fixture
def staged(out, monkeypatch):
    """Gives the names of the nights whose signal one more run reads."""
    names = []

    def read_night(path, *arguments):
        names.append(path.name)
        return night.read_night(path, *arguments)

    def run(*settings, **choice):
        names.clear()
        gather([out], configure(*settings), Choice(**choice))
        return names

    monkeypatch.setattr(summary, "read_night", read_night)
    return run


def kinds(figures):
    return {each["name"]: each["kind"] for each in figures["left_out"]}


def test_a_nights_figures_are_its_reports_also_from_the_cache(out, trends):
    first = write_night(out, seconds=2100)
    second = write_night(out, 2220 / 86400, seconds=2100, continues=first.name)
    report = figures_of(score(*night.read_night(first, configure())))
    (person,) = (fresh := trends()[0])["people"]
    (own,) = person["nights"]
    shared = own.keys() & report.keys()
    assert {"asleep_s", "stages_s", "slow_wave_power_uv2", "woke_at", "lights_off_at"} <= shared
    assert {key: own[key] for key in shared} == {key: report[key] for key in shared}
    assert (own["parts"], own["usable"]) == ([first.name, second.name], report["quality"]["usable"])
    assert own["asleep_s"] > 0
    assert trends()[0] == fresh


def test_spellings_are_one_person_and_slow_waves_compare_only_within_a_setup(out, trends):
    write_night(out, 0, "P07")
    write_night(out, 1, "p7 ", gain=2, site="fpz")
    write_night(out, 2, "P7", gain=3, site="Oz")
    write_night(out, 3, None)
    write_night(out, 4, MARKUP)
    figures, html = trends()
    assert [(each["name"], len(each["nights"])) for each in figures["people"]] == [
        (MARKUP, 1),
        ("P7", 3),
        (None, 1),
    ]
    person = figures["people"][1]
    assert [(each["evening"], each["setup"]) for each in person["nights"]] == [
        ("2026-03-14", 0),
        ("2026-03-15", 0),
        ("2026-03-16", 1),
    ]
    unit_uv2 = person["nights"][0]["slow_wave_power_uv2"]
    assert [each["slow_wave_power_uv2"] / unit_uv2 for each in person["setups"]] == pytest.approx(
        [2.5, 9], 0.01
    )
    assert MARKUP in html.text
    assert all(address.startswith("data:") for address in html.addresses)
    assert [each["name"] for each in trends(person="p007")[0]["people"]] == ["P7"]
    assert [each["name"] for each in trends(person="")[0]["people"]] == [None]


def test_sensors_are_alike_only_if_all_that_changes_their_power_is(out):
    two_part = {"run": {"sensor": "two-part"}}
    groups = [
        [{}, {"clean": {"highpass_hz": 0.1}}],
        [two_part, two_part | {"two-part": {"board": "thesis"}}],
        [two_part | {"two-part": {"board": "wide"}}],
        [{"run": {"source": "monday.edf"}}, {"run": {"source": "/nights/tuesday.edf"}}],
        [{"run": {"source": "simulated"}}],
        [{"run": {"simulate_hardware": True}}],
        [{"input": {"reference": ["M1"]}}],
        [{"clean": {"highpass_hz": 1.0}}],
    ]
    folders = [[write_night(out, seconds=1, config=config) for config in group] for group in groups]
    by_sensor = {}
    for found in find_nights(out, False):
        by_sensor.setdefault(found.sensor, []).append(found.first)
    assert list(by_sensor.values()) == folders


def test_what_is_no_whole_night_is_named_and_stops_nothing(out, trends):
    good, short, flat, junk, torn = (
        write_night(out, day, seconds=s, gain=g)
        for day, (s, g) in enumerate([(3630, 1), (60, 1), (3630, 0), (5, 1), (5, 1)])
    )
    other = write_night(out, 5, seconds=5, config={"run": {"mode": "feedback"}})
    (junk / "recording.bdf").write_bytes(b"\xffBIOSEMI")
    (torn / "recording.json").write_text("{")
    (out / "empty.EDF").touch()
    (out / "loop").symlink_to("loop")
    (out / "notes.txt").write_text("No recording.")
    os.mkfifo(out / "pipe.edf")
    running = record_night(out, 6)
    running.sync()
    figures, html = trends()
    assert [own["parts"] for own in figures["people"][0]["nights"]] == [[good.name]]
    expected = {
        short.name: "short",
        flat.name: "short",
        other.name: "no night",
        running.folder.name: "under way",
    }
    expected |= dict.fromkeys([junk.name, torn.name, "empty.EDF", "pipe.edf"], "damaged")
    assert {name: kind for name, kind in kinds(figures).items() if name != "loop"} == expected
    assert all(name in html.text for name in expected)
    crashed = shutil.copytree(running.folder, out / "crashed")  # The same state, and no lock.
    running.close()
    assert not {crashed.name, running.folder.name} & kinds(trends()[0]).keys()


def test_a_night_is_staged_again_only_if_it_the_model_or_the_settings_change(
    out, staged, monkeypatch, own_cache
):
    old, short = write_night(out, 0), write_night(out, 1, seconds=5)
    assert staged() == [short.name, old.name]
    (old / "note.json").write_text("{}")
    assert staged() == []
    os.utime(old / "recording.bdf", (0, 0))
    assert staged() == [old.name]
    shutil.rmtree(old)
    assert staged() == []
    (kept,) = own_cache.rglob("*.json")
    for damage in ("", "[]", '{"key": 1}', kept.read_text().replace('"result": ', '"result": 7, "x": ')):
        kept.write_text(damage)
        assert staged() == [short.name]
    monkeypatch.setattr(model, "VERSION", model.VERSION + 1)
    assert staged() == [short.name]
    monkeypatch.setattr(summary, "FORMAT", summary.FORMAT + 1)
    assert staged() == [short.name]
    assert staged("clean.highpass_hz=1") == [short.name]


def test_each_run_that_is_short_of_time_gains_the_newest_night_left(out, staged, trends):
    names = [write_night(out, day, seconds=5).name for day in range(4)]
    (out / names[3] / "recording.bdf").write_bytes(b"")
    assert staged(within_s=0) == [names[3], names[2]]
    figures, html = trends(within_s=0)
    assert list(kinds(figures).values()) == ["waiting", "short", "short", "damaged"]
    assert "One more night is not staged yet" in html.text


def test_linked_nights_are_cut_as_the_report_cuts_them_and_their_contact_is_read_once(out, monkeypatch):
    name = None
    for hours in (0, 0.1, 24, 48, 48.1):
        name = write_night(out, hours / 24, seconds=5, continues=name).name
    recordings = {folder: manifest.load(folder) for folder in sorted(out.iterdir())}
    nights = [list(parts) for parts in nights_among(recordings)]
    assert list(map(len, nights)) == [2, 1, 2]
    assert nights == [list(parts_of(parts[-1])) for parts in nights]
    first = list(find_nights(out, False))
    monkeypatch.delattr(cuts, "read_contact")
    assert list(find_nights(out, False)) == first


def test_the_releases_recordings_are_understood(out, trends):
    shutil.copytree(RELEASED / "recordings", out)
    night_of_release = write_night(out / "new")
    old = next(out.glob("000003_*"))
    shutil.copy(night_of_release / "recording.bdf", old)
    figures, html = trends()
    (own,) = figures["people"][0]["nights"]
    assert (own["parts"], own["dated_by"], own["start"]) == ([old.name], "unit", "2026-12-20T05:36:05+00:00")
    assert "may be wrong" in html.text
    assert sorted(kinds(figures).values()) == ["no night"] * 8 + ["short"]
    assert [len(found.parts) for found in find_nights(RELEASED / "night", False)] == [2]


@pytest.mark.rendered
def test_edf_files_are_grouped_by_patient_and_ordered_by_date(out, trends):
    out.mkdir()
    lead = edfio.EdfSignal(background(3630, 100), 100, label="EEG C3", physical_dimension="uV")
    for name, code, day in (("a", "S01", 9), ("b", "s1", 2), ("c$", "X", None), ("d$", "X", None)):
        recording = edfio.Recording(startdate=day and date(2020, 5, day))
        about = {
            "patient": edfio.Patient(code=code),
            "recording": recording,
            "starttime": day and time(0, 30),
        }
        edfio.Edf([lead], **about).write(out / f"{name}.edf")
    named, unnamed = trends()[0]["people"]
    assert [(own["parts"], own["evening"]) for own in named["nights"]] == [
        (["b.edf"], "2020-05-01"),
        (["a.edf"], "2020-05-08"),
    ]
    assert (named["usual"]["fell_asleep"], named["usual"]["asleep_s"]) == ("00:35", 91 * 30)
    assert (named["usual"]["lights_off"], unnamed["usual"]["lights_off"]) == ("00:30", None)


def test_the_usual_time_of_day_goes_round_midnight():
    assert time_of_day(median_minute([23 * 60 + 50, 10, 23 * 60, 40])) == "00:00"


def test_strips_lie_at_their_times_of_day():
    def strip(stages, clock):
        blank = dict.fromkeys(summary.Summary.__struct_fields__)
        return Night(summary.Summary(**blank | {"lights_off_s": 0, "stages": stages}), clock, "")

    spring = Clock(EVENING.replace(day=29, hour=1), "phone", "Europe/Berlin")
    strips = strips_of(
        [strip("W" * 60 + "2" * 120, Clock(EVENING, "phone")), strip("3" * 120 + "R" * 120, spring)]
    )
    runs = [re.findall(r"M(\S+) 0h([\d.]+)", "".join(paths.values())) for _, paths in strips.rows]
    assert runs == [[("120.0", "60.0"), ("240.0", "60.0")], [("0.0", "30.0"), ("30.0", "60.0")]]
    assert strips.ticks[:2] == [(0, "23:00"), (60, "00:00")]
    ((_, paths),) = strips_of([strip("2" * 240, spring)]).rows
    assert list(paths.values()) == ["M0.0 0h60.0M120.0 0h60.0"]


def test_the_command_writes_beside_the_nights_and_needs_no_cache(out, own_cache):
    folder = write_night(out)
    (own_cache / "results").touch()
    done = pineal("trends", out, "--json")
    figures = json.loads(done.stdout)
    assert (figures["output"], len(figures["people"])) == (str(out / "trends.html"), 1)
    assert "Cannot keep results" in done.stderr
    assert sorted(path.name for path in folder.iterdir()) == ["bands.csv", "recording.bdf", "recording.json"]


def test_a_read_only_folder_gets_its_file_here(out, tmp_path, monkeypatch):
    write_night(out, seconds=5)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "access", lambda path, mode: Path(path) != out)  # Root may write anywhere.
    assert CliRunner().invoke(sleep.trends, [str(out)]).stdout == "trends.html\n"
    assert (tmp_path / "trends.html").exists()


def test_bad_input_is_refused_with_its_cause(out):
    folder = write_night(out, seconds=5)
    for words, cause in (
        ([folder], "is one recording"),
        ([out / "none"], "does not exist"),
        ([folder / "bands.csv"], "is a file"),
        ([out, "--person", "Bo"], "no recording or EDF file of Bo"),
        ([out, "-o", folder / "recording.bdf"], "is the input"),
    ):
        with pytest.raises(InputError, match=cause):
            CliRunner().invoke(sleep.trends, list(map(str, words)), catch_exceptions=False)
