"""Readings of a running Pineal: its control socket, its page, and the job that it resumes."""

import asyncio
import json
from pathlib import Path

import aiohttp

from tests.command import TIMEOUT_S
from tests.release.card import QUIET
from tests.release.compare import shape
from tests.release.stored import digest

_STEADY = ("state", "mode", "protocol", "duration_s", "bad_input", "name", "rate_hz", "number", "gain")
_LONG_BASELINE = ("--set", "feedback.baseline=1800")  # The phase must not end, however slow the machine is.
_SERVE = ("serve", "--simulate-hardware", *QUIET, *_LONG_BASELINE)
_TWO_PART_SITE = ("--set", "ads1299.channels=Oz a,Oz b")
ONE_SITE = ("--set", "ads1299.channels=Oz")


def _has_booted(status):
    """The socket may answer before the card has first been looked at."""
    return status["card"]["free_bytes"] is not None


def _is_sampling(status):
    return _has_booted(status) and status.get("elapsed_s", 0) > 0.2


def _shapes(replies, keep=_STEADY):
    """Contact measures come and go with missed samples, so only a `status` that waited for them has them."""
    for name, reply in replies.items():
        for holder in (reply, *reply.get("wearables", ())) if name != "status" else ():
            for site in holder.get("sites", ()):
                site["measures"].clear()
    return {name: shape(reply, keep) for name, reply in replies.items()}


def resumed_job(card):
    with card.running(*_SERVE, *ONE_SITE) as service:
        status = card.wait_for(service, _is_sampling)
        folder = Path(card.ask("stop")["folder"])
    old, new = (
        json.loads((each / "recording.json").read_text()) for each in (card.recording("killed"), folder)
    )
    return {
        "status": {key: status[key] for key in ("state", "mode", "protocol", "duration_s", "recordings")},
        "old": {key: old[key] for key in ("state", "samples")},
        "new": {"number": folder.name[:6], "state": new["state"], "continues": new["continues"]},
    }


def unit_control(card):
    """The config is broken, so that there is a problem to report and the last good config is in use."""
    (card.state / "job.json").unlink()
    (card.boot / "pineal.toml").write_text("[run")
    replies = {}
    with card.running(*_SERVE, "-c", card.boot / "pineal.toml", *_TWO_PART_SITE) as service:
        replies["status, idle"] = card.wait_for(service, _has_booted)
        replies["live, idle"] = card.ask("live")
        replies["stop, idle"] = card.ask("stop")
        replies["mark, idle"] = card.ask("mark", text="too early")
        replies["unknown command"] = card.ask("dance")
        replies["unknown field"] = card.ask("start", colour="red")
        replies["unknown mode"] = card.ask("start", mode="dance")
        replies["unknown protocol"] = card.ask("start", protocol="dance")
        replies["radio"] = card.ask("radio", action="who")
        replies["start, with nulls"] = card.ask("start", mode=None, protocol=None, duration_s=None)
        for mode in ("record", "sleep", "kiosk", "oddball", "feedback"):
            replies[f"start {mode}"] = card.ask("start", mode=mode, protocol="smr", duration_s=3600)
        replies["mark"] = card.ask("mark", text="lights on")
        replies["status"] = card.wait_for(
            service, lambda status: _is_sampling(status) and status["sites"][0]["measures"]
        )
        replies["live"] = card.ask("live", since=None)
        replies["live, since"] = card.ask("live", since=replies["live"]["trace"]["start"] + 1)
        replies["stop"] = card.ask("stop")
        replies["pineal start"] = card.control(
            "start", "--mode", "record", "--protocol", "smr", "--duration", 3600
        )
        replies["pineal mark"] = card.control("mark", "lights", "on")
        replies["pineal stop"] = card.control("stop")
        replies["pineal status"] = card.control("status")
    config = json.loads(Path(replies["stop"]["folder"], "recording.json").read_text())["config"]
    offered = {key: dict.fromkeys(replies["status, idle"][key], True) for key in ("modes", "protocols")}
    return _shapes(replies) | {
        "offered": offered,
        "sensor": config["run"]["sensor"],
        "exit": service.returncode,
    }


def run_control(card):
    with card.running("run", *QUIET, *_LONG_BASELINE) as run:
        replies = {
            "status": card.wait_for(run, _is_sampling),
            "live": card.ask("live"),
            "start": card.ask("start"),
            "mark": card.ask("mark", text="lights on"),
            "stop": card.ask("stop"),
        }
        printed = card.state / run.communicate(timeout=TIMEOUT_S)[0].splitlines()[-1]
    return _shapes(replies) | {
        "prints its folder": str(printed) == replies["stop"]["folder"],
        "exit": run.returncode,
    }


def wearable_arguments(card):
    return (
        *("run", "--source", "ads1299", "--simulate-hardware", "--sensor", "two-part", *_TWO_PART_SITE),
        *("--mode", "record", "--out", "worn", "--set", "radio.enabled=true"),
        *("--set", f"control.socket={card.root / 'run/wearable.sock'}"),
    )


def base_control(card):
    def is_heard(status):
        holders = [status, *status["wearables"]]
        return _is_sampling(status) and all(
            each.get("sites") and each["sites"][0]["measures"] for each in holders
        )

    (card.state / "job.json").unlink()
    with (
        card.running(*_SERVE, "--source", "radio") as base,
        card.running(*wearable_arguments(card)),
    ):
        replies = {
            "status": card.wait_for(base, is_heard),
            "who": card.ask("radio", action="who"),
            "pineal radio who": card.control("radio", "who"),
            "mark": card.ask("mark", text="lights on"),
            "unheard wearable": card.ask("radio", action="start", wearable=2),
            "refused gain": card.ask("radio", action="set", wearable=1, gain=5),
            "scan": card.ask("radio", action="scan"),
        }
        # What these say of the wearable depends on how far it has got.
        orders = {
            "set": card.ask("radio", action="set", wearable=1, gain=12, rate_hz=500),
            "move": card.ask("radio", action="move", channel=20),
            "stop": card.ask("radio", action="stop", wearable=1),
            "start": card.ask("radio", action="start", wearable=1),
        }
        status = card.wait_for(base, lambda status: status["wearables"][0].get("gain") == 12)
    found = _shapes(replies, set(_STEADY) - {"state"})  # On a busy machine a wearable is silent at times.
    found |= {f"radio {action}": dict.fromkeys(reply, True) for action, reply in orders.items()}
    return found | {
        "new rate_hz": status["wearables"][0]["rate_hz"],
        "new channel": orders["move"]["channel"],
    }


def page(card):
    (card.state / "job.json").unlink()
    with card.running("web", "--port", 0, "--set", f"control.socket={card.socket}") as web:
        return asyncio.run(_browse(card, web.stdout.readline().strip()))


async def _browse(card, address):
    async with aiohttp.ClientSession(address) as browser:

        async def fetch(route, body=None):
            async with browser.request("GET" if body is None else "POST", route, json=body) as response:
                found = {"status": response.status, "type": response.content_type}
                if response.content_type == "application/json":
                    return found | {"json": await response.json()}
                is_download = response.content_type == "application/octet-stream"
                return found | ({"digest": digest(await response.read())} if is_download else {})

        async def watch(key):
            async with browser.ws_connect("/api/live") as feed:
                while key not in (message := await feed.receive_json()):
                    pass
                return message

        names = [card.recording(name).name for name in card.inputs["recordings"]]
        routes = [
            *("/", "/kiosk", *(f"/static/{name}" for name in card.inputs["static files"])),
            *("/api/recordings", f"/api/recordings?before={names[1]}", "/api/recordings/none"),
            *(f"/api/recordings/{name}" for name in names),
            *(f"/recordings/{names[0]}/{file}" for file in ("recording.bdf", "bands.csv")),
        ]
        found = {f"GET {route}": await fetch(route) for route in routes}
        for name in names:  # Files may be added, and the size of recording.json depends on the paths in it.
            details = found[f"GET /api/recordings/{name}"]["json"]
            details["files"] = {file["name"]: file for file in details["files"]}
            del details["files"]["recording.json"]["bytes"]
        report = await fetch(f"/api/recordings/{card.recording('sleep').name}/report", {})
        replies = {
            "POST /api/recordings/{name}/report": report,
            "GET /reports/{key}": await fetch(report["json"]["url"]),
            "GET /api/live, with nothing running": await watch("state"),
            "POST /api/stop, with nothing running": await fetch("/api/stop", {}),
        }
        with card.running(*_SERVE, *ONE_SITE) as service:
            card.wait_for(service, _has_booted)
            start = {"mode": "feedback", "protocol": "smr", "duration_s": 3600}
            replies["POST /api/start"] = await fetch("/api/start", start)
            replies["GET /api/live"] = await asyncio.wait_for(watch("trace"), TIMEOUT_S)
            replies["POST /api/mark"] = await fetch("/api/mark", {"text": "lights on"})
            replies["POST /api/mark, with no text"] = await fetch("/api/mark", {})
            replies["POST /api/stop"] = await fetch("/api/stop", {})
    return found | {name: shape(reply, (*_STEADY, "status", "type")) for name, reply in replies.items()}
