"""What a whole unit or base station is doing just now, as plain values."""

from appliance.config.modes import MODES
from appliance.runtime.control.requests import Reply
from appliance.runtime.status import session_status, shows_reward, sites_status, trace_of
from appliance.runtime.supervisor.choices import protocol_names
from appliance.runtime.supervisor.slot import State
from appliance.runtime.supervisor.supervisor import Supervisor


def status(supervisor: Supervisor) -> Reply:
    """The reply to `status`. For the supervisor's thread."""
    config, job, session = supervisor.config, supervisor.job, supervisor.session
    folder = session and session.recorder.folder
    return {
        "state": _state(supervisor),
        "waiting": _waiting(supervisor),
        "recording": any(each.is_recording for each in supervisor.sessions.values()),
        "mode": supervisor.mode,
        "protocol": (job or config.feedback).protocol,
        "modes": config.offered_modes if supervisor.is_lasting else [],
        "protocols": protocol_names(config) if supervisor.is_lasting else [],
        "recordings": (folder.parent if folder else supervisor.resources.place).absolute(),
        "protocol_modes": [name for name, kind in MODES.items() if kind.uses_protocol],
        "recording_places": [place.absolute() for place in supervisor.resources.places],
        "problems": supervisor.problems.texts(),
        "past_problems": sorted({problem.key for problem in supervisor.problems.past}),
        "participant": (job and job.overrides.participant) or config.feedback.participant,
        "volume": supervisor.volume,
        "alarm": supervisor.alarm.status(),
        **supervisor.resources.status(),
        **(session_status(session) if session else _preview_status(supervisor)),
        **supervisor.role.status(supervisor.sessions),
    }


def _preview_status(supervisor: Supervisor) -> Reply:
    if not (preview := supervisor.preview).is_active:
        return {}
    loop, steps = preview.loop, list(preview.recent)
    sites = {"sites": sites_status(loop, steps[-1])} if loop and steps else {}
    return {
        "preview": {"problem": preview.problem},
        "headset_battery_percent": preview.battery_percent,
        **sites,
    }


def trace(supervisor: Supervisor, since: int | None) -> Reply:
    """The last moments of the run or the preview. For any thread."""
    if session := supervisor.session:
        return trace_of(list(session.recent), session.loop.rate_hz, since, with_reward=shows_reward(session))
    if loop := supervisor.preview.loop:
        return trace_of(list(supervisor.preview.recent), loop.rate_hz, since, with_reward=False)
    return {}


def _state(supervisor: Supervisor) -> str:
    if not supervisor.job or supervisor.is_leaving:
        return "stopping" if any(slot.is_active for slot in supervisor.slots) else "idle"
    slot = supervisor.followed if supervisor.is_base else supervisor.slots[0]
    words = {State.RUNNING: "running", State.STOPPING: "stopping", State.RETRYING: "fault"}
    return words.get(slot.state, "starting") if slot and slot.is_current else "starting"


def _waiting(supervisor: Supervisor) -> str | None:
    """Words for a base that follows no wearable. Its state stays `starting`, which scripts rely on."""
    if not (supervisor.is_base and supervisor.job) or supervisor.followed or supervisor.is_leaving:
        return None
    if supervisor.sessions:
        return "waiting, while other wearables run"
    number = supervisor.config.radio.follow
    return f"waiting for wearable {number}" if number else "waiting for a wearable"
