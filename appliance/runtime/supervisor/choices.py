"""What can be chosen for a run, and what each person chose last."""

import contextlib

from msgspec import to_builtins
from msgspec.structs import replace

from appliance.config.modes import MODES
from appliance.config.protocol import load_protocol, shipped_names
from appliance.config.schema import Config, UnitSettings
from appliance.config.sound import KINDS
from appliance.errors import InputError, RunError
from appliance.runtime.control.requests import Reply
from appliance.runtime.supervisor.supervisor import Supervisor

_SHIPPED = shipped_names()  # Read once, since the supervisor's thread must not wait for the card.


def protocol_names(config: Config) -> list[str]:
    return list(dict.fromkeys([*_SHIPPED, config.feedback.protocol]))


def choices(supervisor: Supervisor) -> Reply:
    """For a client's thread, since it reads files."""
    config, store = supervisor.config, supervisor.store
    # The button leaves out the modes that are hard to use with no screen, unless the config lists its own.
    modes = MODES if config.offered_modes == UnitSettings().modes else config.offered_modes
    protocols = [_protocol(config, name) for name in protocol_names(config)]
    sites: list[str] = []
    with contextlib.suppress(InputError, RunError):  # A start would say why.
        sites = supervisor.role.sites(config)
    return {
        "modes": [
            {"name": name}
            | {key: getattr(MODES[name], key) for key in ("description", "is_silent", "is_night")}
            for name in modes
        ],
        "protocols": protocols,
        "sites": sites,
        "sounds": list(dict.fromkeys([*KINDS, *filter(None, (each.get("sound") for each in protocols))])),
        "is_study": bool(config.feedback.blind),
        "people": to_builtins(store.people.people if store else ()),
        "usual": {
            "participant": config.feedback.participant,
            "mode": supervisor.mode,
            "protocol": config.feedback.protocol,
            "site": config.feedback.site,
            "volume": config.audio.volume,
            "duration_s": config.run.duration_s,
            "cues": config.sleep.cues,
            "alarm": config.sleep.alarm,
        },
    }


def _protocol(config: Config, name: str) -> Reply:
    try:
        protocol = load_protocol(replace(config.feedback, protocol=name, site=None))
    except InputError:
        return {"name": name}
    blocks = protocol.blocks
    return {
        "name": name,
        "description": protocol.description,
        "instructions": protocol.instructions,
        "eyes": protocol.eyes,
        "sites": protocol.sites,
        "sound": protocol.sound.file or protocol.sound.kind,
        "length_s": blocks and config.feedback.baseline + blocks.length_s,
    }
