import json
import shutil

import numpy as np
import pytest

from appliance.analysis.report.about import read_about, read_neighbours
from appliance.analysis.report.annotation_index import AnnotationIndex
from appliance.storage import note
from appliance.storage.manifest_schema import Measure, MeasuredPhase
from appliance.storage.sessions import compared, sessions_of
from appliance.stream import PHASES, Annotation, Block
from tests.analysis.test_report import HOSTILE, RATE_HZ, RULE, amend, measure, run, session, write_manifest
from tests.signals import background, eegmmidb, sine, write_csv

ONE_BLOCK = [(0, "baseline"), (20, "training")]


def stored(
    folder, training=12.0, training_s=100.0, baseline_s=18, sites=("Oz",), kind="amplitude", **feedback
):
    """A manifest whose baseline is 10."""
    phases = [
        {"phase": "baseline", "length_s": 20, "clean_s": baseline_s, "mean": 10.0},
        {"phase": "training", "start_s": 20, "length_s": training_s, "clean_s": training_s, "mean": training},
    ]
    feedback = {"eyes": "closed", "measure": {"kind": kind, "sites": sites, "phases": phases}} | feedback
    return amend(
        write_manifest(folder, **feedback), samples=RATE_HZ * round(20 + training_s), rate_hz=RATE_HZ
    )


def series(folder):
    """The first folders of the earlier sessions, and the counts of those left out."""
    about = read_about(folder)
    sessions = sessions_of([about, *read_neighbours(about)])
    earlier, left_out = compared(next(each for each in sessions if about in each.parts), sessions)
    return [each.parts[0].name for each in earlier], left_out


def as_released(folder, copy):
    content = json.loads((shutil.copytree(folder, copy) / "recording.json").read_text())
    del content["feedback"]["measure"], content["feedback"]["eyes"]
    return amend(copy, **content)


@pytest.mark.parametrize(
    ("protocol", "words"),
    [
        ("alpha", "raise the 8–12 Hz amplitude at Oz"),
        ("theta-beta", "lower the ratio of 4–8 Hz to 13–21 Hz amplitude at Oz"),
        ("alpha-asymmetry", "raise the ratio of 8–12 Hz amplitude at F4 to that at F3"),
        ("alpha-coherence", "raise the 8–12 Hz coherence of O1 and O2"),
    ],
)
def test_each_kind_of_measure_is_reported_as_the_loop_saw_it(tmp_path, report, protocol, words):
    shared = sine(10, 10, 85) + sine(6, 8, 85) + sine(17, 4, 85)
    sites = ("Oz", "F3", "F4", "O1", "O2")
    columns = {site: (1 + n / 4) * shared + background(85, rms=15, seed=n) for n, site in enumerate(sites)}
    channels = [word for site in sites for word in ("--channel", site)]
    source = write_csv(tmp_path / "in.csv", RATE_HZ, **columns)
    folder = run(tmp_path / "runs", "--source", source, "--protocol", protocol, *channels)
    loop = json.loads((folder / "recording.json").read_text())["feedback"]["measure"]
    baseline, training = loop["phases"]
    expected = {"training": training["mean"], "baseline": baseline["mean"]}
    expected |= {"training_s": training["clean_s"], "baseline_s": baseline["clean_s"]}
    figures, shown = report(folder)
    assert figures["channel"] == loop["sites"][0]
    assert figures["measure"]["result"] == pytest.approx(expected)
    assert words in shown.text
    # The halves of the training are measured from the signal, as is all of a run that was cut off.
    halves = [block["measure"]["mean"] for block in figures["blocks"][1:]]
    assert (len(halves), np.mean(halves)) == (2, pytest.approx(training["mean"], rel=0.01))
    assert measure(amend(folder, state="recovered"))["measure"]["result"] == pytest.approx(expected, rel=2e-3)


def test_a_recording_without_a_measure_joins_the_series_with_the_same_result(tmp_path):
    folder = run(tmp_path, "--protocol", "theta-beta", "--duration", 60, "--set", "simulation.eyes_open_s=99")
    old = as_released(folder, tmp_path / "000000_old")
    content = json.loads((old / "recording.json").read_text())
    content["feedback"]["definition"]["reward"] = [{"band_hz": [4, 8]}]  # It had no stop band.
    amend(old, **content)
    earlier, this = measure(folder)["progress"]
    assert (earlier["name"], earlier["eyes"], earlier["sites"], earlier["duration_s"]) == (
        old.name,
        "open",
        ["Oz"],
        60,
    )
    assert earlier["result"] == pytest.approx(this["result"], rel=5e-3)


def test_an_eyes_open_baseline_is_replaced_and_makes_no_headline(data, tmp_path, report):
    opened, closed = (eegmmidb(data, name)[: 60 * 160] for name in ("S003R01", "S003R02"))
    source = write_csv(
        tmp_path / "in.csv", 160, Oz=np.concatenate([opened[: 20 * 160], closed, closed, closed])
    )
    folder = run(tmp_path / "runs", "--source", source)
    for each in (folder, as_released(folder, tmp_path / "copy")):
        figures = measure(each)
        result = figures["measure"]["result"]
        assert result["training"] == pytest.approx(result["baseline"], rel=0.2)
        (second,) = (block for block in figures["blocks"] if block["name"] == "Baseline 2")
        assert figures["before"]["powers_uv2"] == second["powers_uv2"]
        assert figures["measure"]["pinned_s"] == second["start_s"] - 20
    assert "of training that its baseline did not fit" in report(folder)[1].text


@pytest.mark.parametrize("level", [0, 1])
def test_a_pinned_reward_withholds_the_headline_unless_it_was_a_shams(tmp_path, report, level):
    reward = np.full(112 * RATE_HZ, level)
    figures, shown = report(session(tmp_path / "s", phases=ONE_BLOCK, reward=reward))
    assert (figures["measure"]["result"], figures["measure"]["pinned_s"]) == (None, 92)
    assert "because the baseline did not fit it" in shown.text
    assert "against the baseline" not in shown.text
    assert measure(session(tmp_path / "s", phases=ONE_BLOCK, reward=reward, condition="sham"))["measure"][
        "result"
    ]


def test_a_reward_that_is_pinned_through_short_blocks_withholds_the_headline(tmp_path):
    phases = [*ONE_BLOCK, (60, "rest"), (70, "training")]
    figures = measure(session(tmp_path / "s", phases=phases, reward=np.ones(112 * RATE_HZ)))["measure"]
    assert (figures["result"], figures["pinned_s"]) == (None, 82)


def test_a_baseline_far_from_the_training_withholds_every_change(tmp_path, report):
    figures, shown = report(stored(session(tmp_path / "s"), training=52))
    assert (figures["measure"]["withheld"], figures["measure"]["closing"]) == ("baseline", None)
    assert "Before and after" in shown.headings
    assert "+" not in shown.text


def test_a_few_seconds_make_no_headline(tmp_path, report):
    figures, shown = report(session(tmp_path / "s", phases=[*ONE_BLOCK, (32, "done")]))
    assert figures["measure"]["withheld"] == "short"
    assert "too little was usable: 12 s of training and 19 s of baseline" in shown.text
    assert "against the baseline" not in shown.text
    assert "of training rewarded" not in shown.text


def test_progress_compares_like_with_like_and_counts_the_rest(tmp_path, report):
    pinned = {
        "measure": {
            "kind": "amplitude",
            "sites": ["Oz"],
            "phases": [{"phase": "training", "length_s": 50, "pinned": True}],
        }
    }
    unlike = [
        ("participant", {"participant": None}),
        ("measure", {"rules": [RULE | {"band_hz": [12, 15]}]}),
        ("measure", {"rules": [RULE | {"direction": "down"}]}),
        ("measure", {"kind": "coherence", "sites": ["Oz", "Pz"]}),
        ("site", {"sites": ["Cz"]}),
        ("condition", {"condition": "sham"}),
        ("condition", {"condition": "blind"}),
        ("eyes", {"eyes": "open"}),
        ("filter", {"definition": {"reward": [{"stop_hz": [2, 7]}]}}),
        ("short", {"training_s": 2}),
        ("baseline", {"training": 50}),
        ("baseline", pinned),
    ]
    for number, (_, differing) in enumerate(unlike, 10):
        stored(tmp_path / f"{number:06}_unlike", **differing)
    stored(tmp_path / "000001_wrong_clock", start="2031-01-01T00:00:00+00:00")
    stored(tmp_path / "000002_other_spelling", protocol="mine.toml", sites=["OZ."], training=9)
    stored(tmp_path / "000003_no_feedback", mode="record")
    stored(tmp_path / "000004_mistyped", rules="none")
    for number, content in enumerate([b"", b"[]", b'{"feedback": {', b"\xff\0", b"[" * 100_000], 30):
        (stored(tmp_path / f"{number:06}_broken") / "recording.json").write_bytes(content)
    stored(tmp_path / "000005_another_persons", participant="Bo")
    stored(tmp_path / "000041_later")
    figures, shown = report(stored(session(tmp_path / "000040_this"), training=15))
    assert [each["result"]["training"] for each in figures["progress"]] == [12, 9, 15]
    reasons = [reason for reason, _ in unlike]
    assert figures["progress_left_out"] == {reason: reasons.count(reason) for reason in reasons}
    assert (
        "This is session 3 of training the 8–12 Hz amplitude at Oz, with the eyes closed, for Ada"
        in shown.text
    )
    assert "Oz · 2 min · 41 % rewarded 10.0 µV18 s9.00 µV1 min 40 s −10 %" in shown.text
    assert "Left out: 3 earlier sessions that trained something else; 2 " in shown.text


def test_a_simulation_another_reference_and_another_study_stay_apart(tmp_path):
    blind = {"condition": "blind", "seal": {"lot": "Ada", "key_check": "01"}}
    config = {"run": {"mode": "feedback"}, "feedback": {"participant": "Ada"}}
    stored(tmp_path / "000001_a", **blind)
    stored(tmp_path / "000002_a", **blind | {"seal": {"lot": "Ada", "key_check": "02"}})
    amend(stored(tmp_path / "000003_a", **blind), config=config | {"input": {"reference": ["A1"]}})
    amend(
        stored(tmp_path / "000004_a", **blind),
        config=config | {"run": {"mode": "feedback", "source": "simulated"}},
    )
    assert series(stored(tmp_path / "000005_a", **blind)) == (
        ["000001_a"],
        {"condition": 1, "site": 1, "simulation": 1},
    )


def test_a_band_around_the_peak_may_move_between_sessions(tmp_path):
    for name, low_hz in (("000001_a", 8.37), ("000003_a", 7.9)):
        rules = [RULE | {"band_hz": [low_hz, low_hz + 4]}]
        stored(tmp_path / name, rules=rules, definition={"around_peak": True})
    stored(tmp_path / "000002_fixed")
    assert series(tmp_path / "000003_a") == (["000001_a"], {"measure": 1})


def test_renamed_recordings_are_ordered_by_their_start(tmp_path):
    for name, day in (("zeta", 1), ("eta", 2), ("this", 3), ("alpha", 4)):
        stored(tmp_path / name, start=f"2026-01-0{day}T10:00:00+00:00")
    assert series(tmp_path / "this") == (["zeta", "eta"], {})


def test_a_resumed_run_is_one_session(tmp_path, report):
    # After a card's failure, the next folder's figures cover the whole run. After a crash, they start anew.
    stored(tmp_path / "000001_a", training=20, training_s=40)
    amend(stored(tmp_path / "000002_a", training=11), continues="000001_a", first_sample=60 * RATE_HZ)
    folder = stored(session(tmp_path / "000003_b"), training=12, training_s=20)
    amend(stored(tmp_path / "000004_b", training=16, training_s=20, baseline_s=17), continues="000003_b")
    amend(
        write_manifest(
            tmp_path / "000005_no_signal", measure={"kind": "amplitude", "sites": ["Oz"]}, eyes="closed"
        ),
        continues="000004_b",
    )
    figures, shown = report(folder)
    assert [(len(each["folders"]), *each["result"].values()) for each in figures["progress"]] == [
        (2, 11, 10, 100, 18),
        (3, 14, 10, 40, 35),
    ]
    assert "cover all 3 of its recordings" in shown.text


def test_folders_that_continue_each_other_in_a_ring_do_not_hang(tmp_path):
    amend(stored(tmp_path / "000001_a"), continues="000002_a")
    assert series(amend(stored(tmp_path / "000002_a"), continues="000001_a")) == (["000001_a"], {})


@pytest.mark.rendered
def test_a_sites_name_stays_text(tmp_path, report):
    source = write_csv(tmp_path / "in.csv", RATE_HZ, **{"<u>$\\x{$": sine(10, 10, 55) + background(55)})
    _, shown = report(run(tmp_path / "runs", "--source", source, "--channel", "1"))
    assert "amplitude at <u>$\\x{$" in shown.text
    assert "u" not in shown.tags


def test_a_block_keeps_its_number_across_a_further_baseline():
    texts = ["baseline", "training", "baseline", "training", "rest", "training"]
    notes = tuple(Annotation(10 * number, text) for number, text in enumerate(texts))
    index = AnnotationIndex([Block(0, np.zeros((1, 60)), notes)], ["Oz"], 1, PHASES)
    names = ["Baseline 1", "Training 1", "Baseline 2", "Training 1, resumed", "Rest", "Training 2"]
    assert [each.name for each in index.stretches(1)] == names


def test_a_stretch_far_from_its_baseline_is_left_out_though_the_loop_never_pinned_it(tmp_path, report):
    # A new baseline was asked for after 40 s. Pooled, the two stretches would be +60 %.
    rows = [
        ("baseline", 0, 20, 5.0),
        ("training", 20, 40, 20.0),
        ("baseline", 60, 10, 20.0),
        ("training", 70, 40, 20.0),
    ]
    phases = [
        {"phase": name, "start_s": at, "length_s": s, "clean_s": s, "mean": uv} for name, at, s, uv in rows
    ]
    typed = tuple(MeasuredPhase(**each) for each in phases)
    assert Measure("amplitude", phases=typed).result() == (20, 20, 40, 10)
    assert Measure("amplitude", phases=typed[:2]).result() is None
    assert Measure("coherence", phases=typed[:2]).result() == (20, 5, 40, 20)
    notes = [(at, name) for name, at, *_ in rows]
    figures, shown = report(
        session(tmp_path / "s", phases=notes, measure={"sites": ["Oz"], "phases": phases})
    )
    assert [each["pinned"] for each in figures["measure"]["phases"]] == [False, True, False, False]
    assert "leaves out 40 s of training" in shown.text


def test_a_threshold_that_does_not_adapt_may_be_met_always(tmp_path):
    folder = session(tmp_path / "s", phases=ONE_BLOCK, reward=np.ones(112 * RATE_HZ))
    assert measure(amend(folder, config={"feedback": {"adapt": 0}}))["measure"]["result"]


def test_pauses_count_as_nothing_and_changes_are_told(tmp_path, report):
    phases = [
        (0, "baseline"),
        (3, "paused"),
        (5, "baseline"),
        (20, "training"),
        (50, "paused"),
        (60, "training"),
    ]
    phases += [(90, "closing baseline"), (94, "paused"), (106, "closing baseline"), (110, "done")]
    changes = [(25, None, "set volume=0.5"), (65, None, "set sound=<u>"), (70, None, "set reward_rate=0.4")]
    figures, shown = report(session(tmp_path / "s", changes, phases, measure={"sites": ["Oz"]}))
    result, closing = figures["measure"]["result"], figures["measure"]["closing"]
    assert (result["training_s"], result["baseline_s"], closing["after_s"]) == (60, 15, 8)
    assert result["training"] / result["baseline"] == pytest.approx(2, rel=0.02)
    assert (figures["paused_s"], figures["reward_s"], figures["markers"]) == (24, 60, {})
    assert [block["name"] for block in figures["blocks"]] == [
        *("Baseline 1", "Baseline 2", "Training 1", "Training 2"),
        *("Closing baseline", "Closing baseline, resumed"),
    ]
    for text in ("paused for 24 s", "Volume50 %0:25", "Sound<u>1:05", "reward40 %1:10", "target was changed"):
        assert text in shown.text


def test_paused_is_only_a_marker_in_a_recording_of_the_first_release(tmp_path):
    figures = measure(session(tmp_path / "s", [(25, None, "paused")]))
    assert (figures["markers"], figures["measure"]["result"]["training_s"]) == ({"paused": 1}, 60)


@pytest.mark.parametrize(("dated_by", "words"), [("phone", "a phone's clock"), ("unit", "may be wrong")])
def test_the_report_has_the_note_as_text_and_says_where_its_date_is_from(tmp_path, report, dated_by, words):
    folder = amend(session(tmp_path / "s"), dated_by=dated_by)
    note.save(folder, HOSTILE)
    _, shown = report(folder)
    assert (HOSTILE in shown.text, words in shown.text, "script" in shown.tags) == (True, True, False)
