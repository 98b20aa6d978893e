"""A scripted unit behind a real control socket, and the page's server beside it, on loopback."""

import asyncio
import contextlib
import http.client
import json
import math
import socketserver
import threading
import time
from pathlib import Path
from typing import NamedTuple

from appliance.config.words import load_words
from appliance.web import address
from appliance.web.guard import Guard
from appliance.web.server import serving

TOKEN = "sixteen-letters-or-more"
RATE_HZ = 250
SINE_HZ, SINE_UV = 10.5, 20.0
IDLE = {
    "state": "idle",
    "mode": "feedback",
    "protocol": "alpha",
    "modes": ["feedback", "record", "kiosk"],
    "protocols": ["alpha", "smr"],
    "problems": {},
    "battery": {"percent": 81.6, "charging": False, "seconds_left": 32400},
    "card": {"free_bytes": 12.3e9, "seconds_left": 2e6},
}
BANDS_UV2 = {"delta": 100, "theta": 36, "alpha": 200, "beta": 25, "gamma": 4}
RUNNING = IDLE | {
    "state": "running",
    "folder": "/recordings/000007",
    "elapsed_s": 75.2,
    "duration_s": None,
    "phase": "training",
    "view": {"seconds_left": 44.8, "artefact": False},
    "reward": 0.5,
    "sites": [{"name": "Oz", "contact": "good", "measures": {}, "bands": BANDS_UV2}],
}


def until(condition, patience_s=60):
    deadline_s = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.02)
    return result


class ScriptedUnit:
    """Answers with `status`, or with `refusal` if there is one, and keeps the requests."""

    def __init__(self, socket):
        self.socket, self.status, self.refusal, self.requests = socket, IDLE, None, []
        self.words = self.choices = self._server = None
        self.pairing = {"pairing": "asking", "seconds_left": 30}
        self._began_s = time.monotonic() - 2

    def asked(self, command):
        return [request for request in self.requests if request["command"] == command]

    def switch_on(self):
        answer = self._answer

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                self.wfile.write(json.dumps(answer(json.loads(self.rfile.readline()))).encode() + b"\n")

        self._server = socketserver.UnixStreamServer(str(self.socket), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.01,)).start()

    def switch_off(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self.socket.unlink()
            self._server = None

    def _answer(self, request):
        self.requests.append(request)
        match request["command"]:
            case "live" if "sites" in self.status:
                return self.status | {"trace": self._trace(request["since"])}
            case "live" | "status":
                return self.status
            case "words":
                return load_words(self.words)
            case "choices" if self.choices:
                return self.choices
            case "choices" | "doctor" | "preview":
                return {"error": "This is a run by hand.", "bad_input": True}
            case "pair":
                return self.pairing
            case _ if self.refusal:
                return self.refusal
            case "mark":
                return {"time_s": 75.2}
            case "start":
                self.status = RUNNING
                return self.status
            case "dismiss":
                self.status = self.status | {"problems": {}, "past_problems": []}
                return self.status
            case "stop":
                self.status = IDLE
                return {"folder": RUNNING["folder"]}
        return self.status

    def _trace(self, since):
        end = round((time.monotonic() - self._began_s) * RATE_HZ)
        start = max(since or 0, end - 2 * RATE_HZ)
        sine = [SINE_UV * math.sin(2 * math.pi * SINE_HZ * at / RATE_HZ) for at in range(start, end)]
        eeg = [sine] * len(self.status["sites"])
        return {"rate_hz": RATE_HZ, "start": start, "end": end, "eeg": eeg, "reward": [0.5] * len(sine)}


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def json(self):
        return json.loads(self.body)


def fetch(port, path, body=None, method=None, **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    if body is not None:
        headers.setdefault("Content-Type", "application/json")
        body = body if isinstance(body, bytes) else json.dumps(body)
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.request(method or ("GET" if body is None else "POST"), path, body, headers)
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read())


class Rig:
    """With no token it is open loopback. `trusted` and `trusted_url` bring the one that some routes need."""

    def __init__(self, sockets, out, token=None):
        self.unit, self.out, self.port = ScriptedUnit(sockets / "unit.sock"), out, 0
        self.phones_file = sockets / "state" / "phones.json"
        self._token, self._is_open = token or TOKEN, token is None

    def __enter__(self):
        self.unit.switch_on()
        self.start_server()
        return self

    def __exit__(self, *_):
        self.stop_server()
        self.unit.switch_off()

    def start_server(self):
        listener = address.listen("127.0.0.1", self.port)
        self.port, self.url = listener.getsockname()[1], address.url(listener)
        self.trusted_url = address.url(listener, self._token)
        self._ending = ending = threading.Event()
        guard = Guard(self._token, "127.0.0.1", self.phones_file, is_open=self._is_open)

        async def serve():
            async with serving(listener, str(self.unit.socket), self.out, guard) as self.app:
                while not ending.is_set():
                    await asyncio.sleep(0.01)

        self._thread = threading.Thread(target=lambda: asyncio.run(serve()))
        self._thread.start()

    def stop_server(self):
        self._ending.set()
        self._thread.join()

    def fetch(self, path, body=None, **headers):
        return fetch(self.port, path, body, **headers)

    def trusted(self, path, body=None, **headers):
        return self.fetch(path, body, Authorization=f"Bearer {self._token}", **headers)


def make_recording(out: Path, name="000001_2026-03-14_13-05-00", seconds=90, **manifest):
    folder = out / name
    folder.mkdir(parents=True)
    config = {"run": {"mode": "feedback", "source": "ads1299"}, "feedback": {"protocol": "smr"}}
    usual = {"state": "complete", "start": "2026-03-14T13:05:00+00:00", "rate_hz": RATE_HZ, "config": config}
    (folder / "recording.json").write_text(json.dumps(usual | {"samples": seconds * RATE_HZ} | manifest))
    rows = (f"{second},{second},4,1,good,9\n" for second in range(1, seconds + 1))
    titles = "time (s),O z alpha (uV^2),O z beta (uV^2),O z quality,O z contact,Pz alpha (uV^2)\n"
    (folder / "bands.csv").write_text(titles + "".join(rows))
    return folder
