"""Pins a release. At its commit, run `python -m tests.release.pin tests/release/v2`."""

import json
import shutil
import sys
import time
from importlib import resources
from pathlib import Path

from msgspec import inspect

from appliance.config.load import load_config
from appliance.config.protocol import SHIPPED
from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.link.base_station import BaseStation
from appliance.link.frames import Kind, Order, Verb, parse_header
from appliance.link.keys import read_key_file
from drivers.sim.board import SimulatedBoard
from drivers.sim.nrf24l01 import Nrf24l01Model
from drivers.sim.shared_air import SharedAir
from tests.release.card import QUIET, blank_card
from tests.release.live import ONE_SITE, wearable_arguments
from tests.release.names import public_names
from tests.release.readings import READINGS, read

_SHORT_GAME = "--set kiosk.eyes_open_s=5 --set kiosk.eyes_closed_s=5 --set simulation.away_s=[0,0]"
RUNS = {
    "feedback": "--duration 8 --set feedback.baseline=2",
    "record": "--mode record --sensor two-part --duration 5.5",
    "sleep": "--mode sleep --duration 5",
    "kiosk": f"--mode kiosk --duration 15 {_SHORT_GAME}",
    "kiosk with EEG": f"--mode kiosk --duration 5 {_SHORT_GAME} --set kiosk.keep_eeg=true",
    "oddball": "--mode oddball --duration 6 --set oddball.seed=1 --set oddball.interval_s=0.5",
    "ecg": "--signal ecg --duration 6",
}
_LINE = 200


def pin(release):
    release.mkdir()
    with blank_card() as card:
        card.inputs = {"recordings": {}, "runs": {}}
        for step in (
            _install,
            _calibrate,
            _record,
            _record_blind,
            _split_night,
            _kill_service,
            _overhear_wearable,
        ):
            step(card)
        shutil.copytree(SHIPPED, card.state / "protocols")
        _keep(card, release / "card")
    static = resources.files("appliance") / "web/static"
    card.inputs["static files"] = sorted(
        path.name for path in static.iterdir() if not path.name.endswith(".html")
    )
    card.inputs["settings"] = list(filter(_is_accepted, _settings()))
    _write(release / "inputs.json", card.inputs)
    _write(release / "names.json", public_names())
    (release / "values").mkdir()
    for name in READINGS:
        _write(release / f"values/{name}.json", read(release, name))


def _install(card):
    (card.boot / "config.txt").write_text("dtparam=audio=on\n[all]\ndtoverlay=dwc2\n")
    card.pineal("install", "--root", card.root, "--sensor", "two-part")


def _calibrate(card):
    bench = (card.root / "bench.csv", "--sensor", "two-part", "--contact", "100k,100n")
    card.pineal("simulate", "--set", "two-part.feedback1_gohm=4.6", "--mains", 0, "-o", *bench)
    card.pineal("calibrate", *bench, "--reference", "truth", "-o", "calibration.toml")


def _run(card, name, options):
    card.inputs["runs"][name] = arguments = ["run", "--fast", *options.split()]
    card.inputs["recordings"][name] = folder = card.json(*arguments)["folder"]
    return folder


def _record(card):
    for name, options in RUNS.items():
        _run(card, name, options)


def _record_blind(card):
    """Participants come until both arms have one."""
    card.pineal("blind", "study.key")
    study = f"--set feedback.blind=study.key --set feedback.sham={card.inputs['recordings']['feedback']}"
    options = f"--duration 5 --set feedback.baseline=2 --set simulation.seed=1 {study}"
    arms = {}
    for number in range(1, 100):
        chosen = f"{options} --set feedback.participant=P{number:02}"
        folder = card.json("run", "--fast", "--out", card.root / "trial", *chosen.split())["folder"]
        arms.setdefault(card.json("unblind", folder)["conditions"][folder], chosen)
        if len(arms) == 2:
            break
    for arm in ("real", "sham"):
        _run(card, f"blind {arm}", arms[arm])


def _split_night(card):
    """A night that a kill cut in two. It has a folder of its own, so that the others keep their numbers."""
    serve = ("serve", "--simulate-hardware", *QUIET, *ONE_SITE, "--set", f"run.out={card.state / 'night'}")
    with card.running(*serve) as service:
        card.wait_for(service, lambda status: True)
        card.ask("start", mode="sleep")
        card.wait_for(service, lambda status: status["elapsed_s"] > 6.5)
        service.kill()
    with card.running(*serve) as service:
        card.wait_for(service, lambda status: status.get("elapsed_s", 0) > 2)
        card.ask("stop")


def _kill_service(card):
    with card.running("serve", "--simulate-hardware", *QUIET, *ONE_SITE) as service:
        card.wait_for(service, lambda status: True)
        folder = card.ask("start", mode="sleep", protocol="smr", duration_s=8 * 3600)["folder"]
        card.ask("mark", text="Tür zu")
        card.wait_for(service, lambda status: status["elapsed_s"] > 6.5)
        service.kill()
    card.inputs["recordings"]["killed"] = str(Path(folder).relative_to(card.state))


def _overhear_wearable(card):
    """One link of a real wearable: its handshake, its notes, and a frame of each other kind and length."""
    card.pineal("pair")
    board, air = SimulatedBoard(paced=True), SharedAir(card.socket.with_name("air"))
    radio = load_config().radio
    Nrf24l01Model(board, air, bus=radio.bus, select=radio.select, ce_pin=radio.ce_pin, irq_pin=radio.irq_pin)
    base = BaseStation(board, radio, read_key_file(card.state / "radio.key"))
    peer, frames = base.peers[0], []
    hear, reply = peer.hear, peer.reply
    peer.hear = lambda frame, now_s: frames.append(frame) or hear(frame, now_s)
    peer.reply = lambda channel: frames.append(reply(channel)) or frames[-1]
    with base.running(), card.running(*wearable_arguments(card), "--duration", 4.012) as wearable:
        while not (peer.inbox and peer.inbox.description and peer.inbox.has_samples):
            time.sleep(0.01)
        handshake = [_of_kind(frames, kind)[-1] for kind in (Kind.HELLO, Kind.WELCOME)]
        first = frames.index(handshake[1])
        card.pineal("mark", "Tür zu", "--set", f"control.socket={card.root / 'run/wearable.sock'}")
        peer.order = Order(7, Verb.SET, 5.0, 500.0)
        while not peer.answer:
            time.sleep(0.01)
        peer.order = None
        wearable.wait()
    air.close()
    kept = [*handshake, *sorted(set(_of_kind(frames[first:], Kind.NOTE)))]
    for kind in (Kind.SAMPLES, Kind.STATUS, Kind.RECEIPT):
        kept += {len(frame): frame for frame in _of_kind(frames[first:], kind)}.values()
    card.inputs["radio frames"] = [frame.hex() for frame in kept]


def _of_kind(frames, kind):
    return [frame for frame in frames if frame and parse_header(frame)[0] is kind]


def _keep(card, target):
    """What users own. Paths in it lose the temporary folder, so they read as on a unit."""
    shutil.rmtree(card.state / "worn")
    for folder in (card.boot, card.state):
        shutil.copytree(
            folder, target / folder.relative_to(card.root), ignore=shutil.ignore_patterns("overlays")
        )
    for path in target.rglob("*.json"):
        path.write_text(card.as_on_a_unit(path.read_text()))


def _settings():
    """Each choice of each key, and the ends of each range."""
    for section in inspect.type_info(Config).fields:
        for key in getattr(section.type, "fields", ()):
            for kind in getattr(key.type, "types", [key.type]):
                ends = [getattr(kind, end, None) for end in ("ge", "le")]
                for value in (*getattr(kind, "values", ()), *(end for end in ends if end is not None)):
                    yield f"{section.encode_name}.{key.encode_name}={value}"


def _is_accepted(setting):
    try:
        load_config(settings=[setting])
    except InputError:  # It conflicts with another key's default.
        return False
    return True


def _write(path, value):
    path.write_text(_layout(value) + "\n")


def _layout(value, indent=""):
    """JSON with a line for each short part, which keeps it both small and readable."""
    text, inner = json.dumps(value, ensure_ascii=False), indent + " "
    if len(text) <= _LINE or not isinstance(value, dict | list):
        return text
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + _layout(item, inner) for item in value) + f"\n{indent}]"
    lines = [f"{inner}{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


if __name__ == "__main__":
    pin(Path(sys.argv[1]))
