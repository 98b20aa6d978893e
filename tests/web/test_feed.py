import asyncio
import itertools
import json
import math
import time

import aiohttp
import pytest

from appliance.web import feed
from tests.web.rig import IDLE, RUNNING, until


def watching(rig, scene, viewers=1):
    async def run():
        async with aiohttp.ClientSession() as client, asyncio.timeout(60):
            return await scene(*[await client.ws_connect(f"{rig.url}api/live") for _ in range(viewers)])

    return asyncio.run(run())


async def first(channel, condition):
    while not condition(message := await channel.receive_json()):
        pass
    return message


def test_one_poll_serves_all_viewers_with_no_sample_lost_or_repeated(rig):
    async def scene(*channels):
        return [[(await channel.receive_json())["trace"] for _ in range(6)] for channel in channels]

    rig.unit.status = RUNNING
    for traces in watching(rig, scene, viewers=4):
        assert all(one["end"] == after["start"] for one, after in itertools.pairwise(traces))
    asked = [request["since"] for request in rig.unit.asked("live")]
    assert len(set(asked)) == len(asked)


def test_nothing_is_asked_while_nobody_watches(rig):
    def is_quiet():
        rig.unit.requests.clear()
        time.sleep(3 * feed.POLL_S)
        return not rig.unit.requests

    assert is_quiet()
    watching(rig, lambda channel: channel.receive_json())
    until(is_quiet)


def test_it_says_when_the_service_is_down_and_starts_afresh_when_it_is_back(rig):
    async def scene(channel):
        await first(channel, lambda message: "trace" in message)
        rig.unit.switch_off()
        down = await first(channel, lambda message: message["state"] == "down")
        rig.unit.requests.clear()
        rig.unit.switch_on()
        await first(channel, lambda message: "trace" in message)
        return down

    rig.unit.status = RUNNING
    assert "not running" in watching(rig, scene)["reason"]
    assert rig.unit.requests[0]["since"] is None


def test_a_new_run_is_read_from_its_own_start(rig):
    async def scene(channel):
        await first(channel, lambda message: "trace" in message)
        rig.unit.status = RUNNING | {"folder": "new"}
        return await first(channel, lambda message: message["folder"] == "new" and "trace" in message)

    rig.unit.status = RUNNING
    assert len(watching(rig, scene)["trace"]["reward"]) == 500


def test_a_viewer_that_never_reads_holds_up_nobody(rig, monkeypatch):
    async def scene(stalled, reading):
        return [await reading.receive_json() for _ in range(200)]  # 40 MB: more than any buffer.

    monkeypatch.setattr(feed, "POLL_S", 0.001)
    rig.unit.status = IDLE | {"filler": "x" * 200_000}
    assert {message["state"] for message in watching(rig, scene, viewers=2)} == {"idle"}


def test_viewers_are_bounded(rig):
    with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
        watching(rig, None, viewers=feed.MAX_VIEWERS + 1)


def test_what_is_not_a_number_becomes_null():
    assert json.loads(feed.to_json({"a": [math.nan, -math.inf, 1], "b": "NaN\udcff"})) == {
        "a": [None, None, 1],
        "b": "NaN\udcff",
    }


def test_only_a_protocol_that_the_unit_offers_can_be_started(rig):
    rig.unit.status = IDLE | {"protocol": "own.toml"}
    choices = ("other.toml", ["smr"], "own.toml", "smr")
    assert [rig.fetch("/api/start", {"protocol": each}).status for each in choices] == [400, 400, 200, 200]


def test_commands_and_refusals_pass_through(rig):
    assert rig.fetch("/api/mark", {"text": "<b>灯</b>\t"}).json() == {"time_s": 75.2}
    assert rig.unit.requests == [{"command": "mark", "text": "<b>灯</b>\t"}]
    rig.unit.refusal = {"error": "No such mode.", "bad_input": True}
    assert rig.fetch("/api/start", {"mode": "x"})[::2] == (400, b"No such mode.")
    rig.unit.switch_off()
    assert rig.fetch("/api/stop", {}).status == 503
