import json
import time
from types import SimpleNamespace

from appliance.link.base_station import Peer
from appliance.link.inbox import Inbox
from appliance.link.notes import Description
from appliance.runtime import recorder
from appliance.runtime.radio import station
from tests.signals import channels, configure
from tests.system.pulse import wait_until


def test_a_night_whose_recording_breaks_off_goes_on_in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(station, "RETRY_S", 0)
    out, peer = tmp_path / "recordings", Peer(bytes(32), 1)
    peer.inbox = inbox = Inbox(b"night", 0)
    settings = {"run": {"sensor": "direct", "signal": "eeg"}}
    inbox.take_note(Description(250.0, channels("Oz", range_uv=1000), settings, ("Oz",), (), None))
    base = SimpleNamespace(peers=[peer], fault=None, counts={})
    box = station.Station(configure(f"run.out={out}", "run.mode=sleep"), base, None, lambda session: None)

    def is_sampling(unless=None):
        while inbox.live_end < 250 * (time.monotonic() - began_s):
            inbox.add(inbox.settled, [1.0] * 8)
        box.tick()
        return box.session is not unless and box.session and box.session.latest

    began_s = time.monotonic()
    box.boot()
    try:
        wait_until(is_sampling, "it records")
        first = box.session
        first.recorder.folder.rename(tmp_path / "taken away")
        monkeypatch.setattr(recorder, "DESCRIBE_EVERY_S", 0)
        wait_until(lambda: is_sampling(unless=first), "it records again")
    finally:
        box.stop()
    assert first.error is None
    assert [json.loads(path.read_text())["state"] for path in out.glob("*/recording.json")] == ["complete"]
