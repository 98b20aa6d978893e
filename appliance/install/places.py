"""Where things go. The files in `systemd/` name the same places."""

from pathlib import Path

DATA = Path(__file__).parent

BOOT = Path("/boot/firmware")
CONFIG = BOOT / "pineal.toml"
CONFIG_TXT = BOOT / "config.txt"
CONFIG_TXT_BACKUP = BOOT / "config.txt.before-pineal"
OVERLAYS = BOOT / "overlays"

COMMAND = Path("/usr/local/bin/pineal")
USUAL_VENV = Path("/opt/pineal")
SCRIPTS = Path("/usr/local/lib/pineal")
UNITS = Path("/etc/systemd/system")
BLUETOOTH = UNITS / "pineal.service.d/bluetooth.conf"
USERS = Path("/etc/sysusers.d/pineal.conf")
HOTSPOT = Path("/etc/NetworkManager/system-connections/pineal-hotspot.nmconnection")
HOTSPOT_COUNTRY = Path("/etc/default/pineal-hotspot")

RUNTIME = Path("/run/pineal")
CACHE = Path("/var/cache/pineal")
STATE = Path("/var/lib/pineal")
JOB = STATE / "job.json"
ALARM = STATE / "alarm.json"
PROBLEMS = STATE / "problems.json"
LAST_GOOD = STATE / "last-good.toml"
RECORDINGS = STATE / "recordings"

WEB_CACHE = Path("/var/cache/pineal-web")
WEB_STATE = Path("/var/lib/pineal-web")
WEB_TOKEN = WEB_STATE / "web-token"
