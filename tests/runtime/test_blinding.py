"""One EEG is run in both arms, and only `Reward` may differ. A run that is resumed stays in its arm."""

import asyncio
import json
import logging
import re
import shutil

import edfio
import msgspec
import pytest

from appliance.errors import InputError
from appliance.runtime.control.requests import Set, Start
from appliance.runtime.control.server import listening
from appliance.runtime.service.serve import status_line
from appliance.runtime.study import make_key, unblind
from appliance.web.access import ACCESS, Access
from appliance.web.feed import Feed
from tests.command import pineal
from tests.runtime.box import RATE, Box
from tests.runtime.study import ARMS, options, run, write_key
from tests.runtime.test_radio import run_over_the_link

# What differs between any two runs: the clocks, and how long the computer took. The keys differ on purpose.
_CLOCKS = r"\d{4}-\d\d-\d\d[T_ ]\d\d[:-]\d\d([:-]\d\d(\.\d+)?)?"
_VARYING = r'"(key_check|block_\w+_us|bytes_written|syncs|wall_s|monotonic_s|free_bytes)": ?[^,}\n]+'


def steady(text):
    return re.sub(_VARYING, r"\1", re.sub(_CLOCKS, "TIME", text))


def blind(donor, tmp_path, arm):
    key = write_key(tmp_path / "key", arm, "P07")
    return f"feedback.sham={donor}", f"feedback.blind={key}", "feedback.participant=P07"


def contents(folder):
    """Each file's content. The BDF's is given as its size, its header, its annotations and its signals."""
    found = {}
    for path in folder.iterdir():
        if path.suffix != ".bdf":
            found[path.name] = steady(path.read_text())
            continue
        content, bdf = path.read_bytes(), edfio.read_bdf(path)
        header = content[: int(content[184:192])]
        found |= {f"{path.name} {signal.label}": signal.digital.tobytes() for signal in bdf.signals}
        found[f"{path.name} annotations"] = [(round(a.onset, 4), a.duration, a.text) for a in bdf.annotations]
        found[path.name] = len(content), re.sub(rb"\d\d-[A-Z]{3}-\d{4}", b"", header[:168]), header[184:]
    return found


def differing(real, sham):
    return sorted(name for name in real.keys() | sham.keys() if real.get(name) != sham.get(name))


def test_the_folder_the_output_and_the_report_differ_only_in_the_reward(donor, tmp_path):
    """The donor's rewards are of another kind than the earned ones, and the run has a rest."""
    seen, out = [], tmp_path / "out"
    for arm in ARMS:
        given = options(*blind(donor, tmp_path, arm), "simulation.seed=2", "feedback.protocol=smr")
        done = pineal("run", "--fast", "--duration", 200, "--out", out, "--json", *given)
        folder = out / json.loads(done.stdout)["folder"]
        assert unblind(folder, None) == arm
        same_time = folder.rename(out / "000001_run")
        manifest = json.loads((same_time / "recording.json").read_text()) | {
            "start": "2026-03-14T13:05:00+01:00"
        }
        (same_time / "recording.json").write_text(json.dumps(manifest))
        report = pineal("report", same_time, "--json")
        told = {"run": done.stdout + done.stderr, "report": report.stdout + report.stderr}
        seen.append(contents(same_time) | {name: steady(text) for name, text in told.items()})
        shutil.rmtree(out)
    assert {"recording.json", "bands.csv", "report.html"} < seen[0].keys()
    assert differing(*seen) == ["recording.bdf Reward"]


def test_a_blind_runs_timing_is_that_of_its_baseline(donor, tmp_path):
    def timing(seconds, *settings):
        manifest = run(tmp_path, "simulation.artefacts=false", *settings, seconds=seconds) / "recording.json"
        return json.loads(manifest.read_text())["timing"]

    short, long = (timing(seconds, *blind(donor, tmp_path, "sham")) for seconds in (20, 60))
    assert 0 < short["blocks"] == long["blocks"] < timing(20)["blocks"]
    assert short["block_median_us"] > 0


def page_message(socket):
    async def first():
        feed = Feed(str(socket))
        with feed.watching({ACCESS: Access.TRUSTED}) as messages:
            task = asyncio.create_task(feed.run())
            message = await messages.get()
            task.cancel()
        return message

    return asyncio.run(first())


def shown_by_the_service(box, socket, seconds):
    """The source holds still at each of these times, so that both arms are seen at the same samples."""
    samples_uv, seen = box.samples_uv, {}

    def holding(start, count):
        box.signal = "hung" if (start + count) / RATE in seconds else None
        return samples_uv(start, count)

    box.samples_uv = holding
    box.switch_on()
    box.supervisor.start(box.supervisor.new_job(Start("feedback")))
    with listening(socket, box.controls.answer):
        for time_s in seconds:
            box.until(lambda time_s=time_s: box.status().get("elapsed_s") == time_s)
            box.until(lambda: len(box.supervisor.session.recent) and box.supervisor.is_settled)
            message = box._clients.submit(page_message, socket)
            box.until(message.done)
            seen[f"page at {time_s} s"] = message.result()
            seen[f"systemd at {time_s} s"] = status_line(box.supervisor)
            job = json.loads((box.state / "job.json").read_text())
            seen[f"job at {time_s} s"] = json.dumps(job | {"lot": None, "done_s": None})
            box.signal = None if time_s != seconds[-1] else "hung"
    seen["state"] = str(sorted(path.name for path in box.state.iterdir()))
    return seen


def test_the_status_the_page_the_job_and_the_log_are_the_same(
    donor, tmp_path, monkeypatch, caplog, own_sockets
):
    caplog.set_level(logging.INFO, "appliance")
    seen = []
    for arm in ARMS:
        with monkeypatch.context() as patch:
            box = Box(tmp_path, patch, *blind(donor, tmp_path, arm))
            try:
                shown = shown_by_the_service(box, own_sockets / "unit.sock", (1, 4, 7, 10))
                assert unblind(box.status()["folder"], None) == arm
            finally:
                box.close()
        seen.append(
            {name: steady(text) for name, text in shown.items()} | {"log": steady(str(caplog.messages))}
        )
        caplog.clear()
        shutil.rmtree(box.root)
    last = json.loads(shown["page at 10 s"])
    assert (last["phase"], len(last["trace"]["eeg"][0]) > 100) == ("training", True)
    assert "Started feedback" in seen[0]["log"]
    assert seen[0] == seen[1]


def test_a_wearable_tells_its_base_the_same(donor, tmp_path):
    seen = []
    for arm in ARMS:
        told = []

        def listen(ends, *_, told=told):
            if inbox := ends.star.inbox():
                told.append((inbox.description, list(ends.star.wearables[0].end.contacts)))

        ends = run_over_the_link(tmp_path, 6, listen, *blind(donor, tmp_path, arm), "simulation.seed=2")
        assert unblind(ends.wearable.recorder.folder, None) == arm
        at_base = contents(ends.base.recorder.folder)
        seen.append(
            at_base
            | {
                "told": msgspec.json.encode(told[-1]),
                "own": contents(ends.wearable.recorder.folder)["recording.bdf Reward"],
            }
        )
        for end in ("base", "wearable"):
            shutil.rmtree(tmp_path / end)
    assert differing(*seen) == ["own"]


def lot_of(box, folder):
    return box.manifest(folder)["feedback"]["seal"]["lot"]


@pytest.fixture
def study(donor, tmp_path):
    make_key(tmp_path / "key")
    return f"feedback.sham={donor}", f"feedback.blind={tmp_path / 'key'}"


def next_folder(box, last):
    box.until(lambda: box.status().get("folder") not in (None, last))
    return box.sampling()["folder"]


def crash(box):
    box.kill()
    box.switch_on()


def power_cut(box):
    box.kill()
    box.power_cycle()


def power_cut_that_loses_the_folder(box):
    box.kill()
    box.unplug_stick()
    box.power_cycle()


def full_card(box):
    box.card = "full"
    box.until(lambda: "card" in box.problems())
    box.card = None


def lost_source(box):
    if box.is_base:  # The wearable has lost power, and has begun again.
        box.send()
        return
    box.signal = "dead"
    box.until(lambda: "run" in box.problems())
    box.signal = None


@pytest.mark.parametrize(
    "befall", [crash, power_cut, power_cut_that_loses_the_folder, full_card, lost_source]
)
def test_a_run_with_no_participant_is_resumed_with_its_lot(either, study, befall):
    box = either(*study).switch_on()
    first = box.start("feedback")["folder"]
    lot = lot_of(box, first)
    befall(box)
    assert lot_of(box, next_folder(box, first)) == lot


def test_the_lot_outlasts_new_settings_and_a_time_without_the_key(unit, study, tmp_path):
    box = unit(*study).switch_on()
    first = box.start("feedback")["folder"]
    box.supervisor.reconfigure(box.supervisor.config)
    second = next_folder(box, first)
    (tmp_path / "key").rename(tmp_path / "away")
    crash(box)
    without = next_folder(box, second)
    assert box.status()["mode"] == "record"
    (tmp_path / "away").rename(tmp_path / "key")
    assert lot_of(box, first) == lot_of(box, second) == lot_of(box, next_folder(box, without))


def test_each_new_run_and_each_wearable_draws_its_own_lot(base, study):
    box = base(*study).switch_on()
    first = box.start("feedback")["folder"]
    box.end_sending()
    box.until(lambda: not box.supervisor.sessions)
    box.send()
    box.send(2)
    box.until(lambda: len(box.manifests()) == 3)
    assert len({lot_of(box, folder) for folder in (first, *box.manifests())}) == 3


def test_a_units_next_run_draws_a_new_lot(unit, study):
    box = unit(*study).switch_on()
    assert len({lot_of(box, box.start("feedback")["folder"]) for _ in range(2)}) == 2


def test_a_blind_run_shows_no_score_and_keeps_its_difficulty(unit, study):
    box = unit(*study).switch_on()
    box.start()
    view = box.sampling(5)["view"]
    assert (view["block"], view["most_reward_rate"]) == (1, None)
    assert not view.keys() & {"score_s", "block_reward_rate", "rules"}
    with pytest.raises(InputError, match="in a study"):
        box.ask(Set(reward_rate=0.6))
