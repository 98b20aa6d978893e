"""Readings of what a release stored: recordings, keys, its installation and radio frames."""

import dataclasses
import hashlib
import json

import msgspec
import numpy as np

from appliance.analysis.sleep.night import read_night
from appliance.config.schema import Config
from appliance.link.frames import Kind, Receipt, Status, pack_piece, parse_header, parse_piece
from appliance.link.keys import Keys, read_key_file
from appliance.link.notes import pack_note, parse_note
from appliance.storage.readers import open_signal
from appliance.storage.recover import recover
from tests.release.compare import shape


def digest(content):
    return hashlib.sha256(content).hexdigest()[:16]


def _signals(folder):
    labels = [channel["label"] for channel in json.loads((folder / "recording.json").read_text())["channels"]]
    file = open_signal(folder, channels=labels)
    blocks = list(file.blocks())
    samples_uv = np.hstack([block.samples_uv for block in blocks])
    channels = {}
    for label, channel, row in zip(labels, file.channels, samples_uv, strict=True):
        counts = np.nan_to_num(np.rint((row - channel.physical_min) / channel.step), nan=-1)
        channels[label] = dataclasses.asdict(channel) | {"counts": digest(counts.astype("<i4").tobytes())}
    return {
        "rate_hz": file.rate_hz,
        "length": file.length,
        "channels": channels,
        "read by default": [channel.name for channel in open_signal(folder).channels],
        "annotations": [
            [each.start, each.text, each.length] for block in blocks for each in block.annotations
        ],
    }


def signals(card):
    return {name: _signals(card.recording(name)) for name in card.inputs["recordings"] if name != "kiosk"}


def band_powers(card):
    found = {name: card.json("bands", card.recording(name)) for name in ("sleep", "record", "killed")}
    calibrated = ("--sensor", "two-part", "--calibration", "calibration.toml")
    return found | {"calibrated": card.json("bands", card.recording("record"), *calibrated)}


def analyses(card):
    return {
        "report": card.json("report", card.recording("feedback")),
        "erp": card.json("erp", card.recording("oddball"), "--marker", "rare", "--window", "-0.02,0.06"),
        "beats": card.json("beats", card.recording("ecg")),
        "envelope": card.json("envelope", card.recording("feedback"), "-o", "envelope.csv"),
        "reconstruct": card.json(
            "reconstruct", card.recording("record"), "--sensor", "two-part", "-o", "eeg.csv"
        ),
        "export": card.json("export", card.recording("blind real"), "--format", "bids"),
    }


def split_night(card):
    """The joined night, from each of its parts."""
    found = {}
    for folder in sorted((card.state / "night").iterdir()):
        night = read_night(folder, Config())[1]
        found[folder.name] = {
            "parts": night.names,
            "breaks": [each._asdict() for each in night.breaks],
            "duration_s": night.duration_s,
            "markers": night.markers,
        }
    return found


def recovery(card):
    killed = card.recording("killed")
    found = {"pineal recover": card.json("recover", killed)}
    found |= {name: dataclasses.asdict(recover(card.recording(name))) for name in card.inputs["recordings"]}
    manifest = json.loads((killed / "recording.json").read_text())
    return found | {
        "killed, afterwards": {
            "signals": _signals(killed),
            "bands.csv": digest((killed / "bands.csv").read_bytes()),
            "recording.json": manifest,
        }
    }


def unblinding(card):
    folders = [card.recording(name) for name in ("blind real", "blind sham", "feedback")]
    in_place = card.json("unblind", *folders)
    (card.state / "study.key").rename(card.state / "moved.key")
    return {"key in place": in_place, "key moved": card.json("unblind", *folders, "--key", "moved.key")}


def new_runs(card):
    """The release's runs made again: a script that read their output or files must find the same keys."""
    found = {}
    for name, arguments in card.inputs["runs"].items():
        result = card.json(*arguments)
        folder = card.state / result["folder"]
        manifest = json.loads((folder / "recording.json").read_text())
        for each in (result, manifest):  # The config's keys have a reading of their own.
            each["config"] = {"run": each["config"]["run"]}
        titles = (folder / "bands.csv").read_text().partition("\n")[0].split(",")
        found[name] = {
            "--json": shape(result),
            "recording.json": shape(manifest, keep=("state", "samples", "files", "channels", "condition")),
            "bands.csv": {title: place for place, title in enumerate(titles)},
        }
        if name.startswith("blind"):
            (found[name]["arm"],) = card.json("unblind", folder)["conditions"].values()
    return found


def reinstalling(card):
    """Only a config that counts as unedited follows the options."""
    card.pineal("install", "--root", card.root, "--source", "wm8737")
    lines = [
        *(card.boot / "pineal.toml").read_text().splitlines(),
        *(card.boot / "config.txt").read_text().splitlines(),
    ]
    return [line for line in lines if line.startswith(("source", "sensor", "dtoverlay"))]


def uninstalling(card):
    card.pineal("uninstall", "--root", card.root)
    return {
        "boot files": sorted(path.name for path in card.boot.iterdir()),
        "config.txt": (card.boot / "config.txt").read_text(),
        "recordings": sorted(path.name for path in card.state.glob("recordings/*")),
    }


def radio_frames(card):
    """Each frame is opened, then sealed again from its values, since a released unit must read ours too."""
    keys = Keys(read_key_file(card.state / "radio.key"), 1)
    hello, welcome, *frames = map(bytes.fromhex, card.inputs["radio frames"])
    cipher = keys.cipher(hello, welcome)
    found, notes = {}, b""
    for frame in frames:
        (kind, number), body = parse_header(frame), cipher.open(frame)
        if kind is Kind.NOTE:
            notes += body
            continue
        if kind is Kind.SAMPLES:
            body = pack_piece(counts := parse_piece(body))
            values = [None if np.isnan(count) else count for count in counts]
        else:
            body = (values := {Kind.STATUS: Status, Kind.RECEIPT: Receipt}[kind].parse(body)).pack()
        found[f"{kind.name.lower()} {number}"] = [values, cipher.seal(kind, number, body) == frame]
    parsed = [parse_note(line) for line in notes.splitlines()]
    new_hello = keys.hello(keys.stream_of(hello))
    return found | {
        "notes": [
            {"read": msgspec.to_builtins(note), "sent": json.loads(pack_note(note))} for note in parsed
        ],
        "address": keys.address.hex(),
        "stream": keys.stream_of(hello).hex(),
        "new hello": [new_hello[:4].hex(), new_hello[16:24].hex(), len(new_hello)],
        "new welcome": [keys.welcome(hello)[:4].hex(), len(keys.welcome(hello))],
        "pair": card.json("pair"),
    }
