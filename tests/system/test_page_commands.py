"""What the page's commands refuse, with the real service behind them."""

from urllib.parse import parse_qs, urlsplit

from tests.system.served import served
from tests.web.rig import fetch

BAD_VOLUMES = (1.01, -0.01, 1e400, float("nan"), "1", [1], True)
REFUSED = [
    *((command, {"volume": volume}) for command in ("set", "start") for volume in BAD_VOLUMES),
    *(("set", {"reward_rate": rate}) for rate in (0, 1, float("nan"))),
    *((command, {"sound": sound}) for command in ("set", "start") for sound in ("own.wav", "", [], 1)),
    *((command, {"participant": name}) for command in ("start", "forget") for name in ("", "a\nb", "a" * 81)),
    *((command, {"command": "stop"}) for command in ("set", "pause", "resume", "preview", "power-off")),
    *(("start", {"alarm": alarm}) for alarm in ("25:00", "07:00-06:00", "", 7)),
    ("start", {"cues": "loud"}),
    ("end-alarm", {"command": "stop"}),
    ("forget", {}),
]


def test_bad_arguments_are_refused_and_leave_the_run_as_it_was(tmp_path):
    with served(tmp_path, "run.source=simulated") as unit:
        address = urlsplit(unit.token_url)
        bearer = f"Bearer {parse_qs(address.query)['token'][0]}"

        def post(command, arguments):
            return fetch(address.port, f"/api/{command}", arguments, Authorization=bearer)

        def run(status):
            return [status[key] for key in ("folder", "participant", "volume", "sound")]

        before = run(post("start", {"participant": "Ana", "volume": 0.4}).json())
        assert [each for each in REFUSED if post(*each).status != 400] == []
        assert run(unit.ask("status")) == before
        assert post("set", {"volume": 1}).json()["volume"] == 1
