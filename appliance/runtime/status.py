"""What a run is doing just now, as plain values. For any thread: it only reads."""

import math

import numpy as np

from appliance.config.modes import MODES
from appliance.dsp.bands import BANDS_HZ
from appliance.runtime.loop import Loop, Step
from appliance.runtime.session import Session

_TRACE_RATE_HZ = 250


def shows_reward(session: Session) -> bool:
    """Beside the live signal, the reward would give a blind run's condition away."""
    return session.loop.mode.voice is not None and not session.config.feedback.blind


def session_status(session: Session) -> dict[str, object]:
    loop, step, config = session.loop, session.latest, session.config
    folder, phase = session.recorder.folder, loop.mode.phase
    status: dict[str, object] = {
        "mode": config.run.mode,
        "protocol": config.feedback.protocol,
        "folder": folder and folder.absolute(),
        "elapsed_s": session.elapsed_s,
        "duration_s": config.run.duration_s and config.run.duration_s + session.paused_s,
        "participant": config.feedback.participant,
        "is_silent": MODES[config.run.mode].is_silent,
        "volume": session.volume,
        "sound": session.voice and (session.voice.file or session.voice.kind),
        "sound_device": session.sound.figures().get("device"),
        "phase": "not recording" if phase == "recording" and step and not session.is_recording else phase,
        "view": loop.mode.view(),
        "marker": session.last_marker,
        "headset_battery_percent": session.source.battery_percent,
    }
    if step is None:
        return status
    reward = max(0.0, float(step.reward[-1])) if shows_reward(session) else None
    return status | {"reward": reward, "sites": sites_status(loop, step)}


def sites_status(loop: Loop, step: Step) -> list[dict[str, object]]:
    measures = step.frame.contact[:, -1].reshape(len(loop.chain.sites), -1).tolist()
    return [
        {
            "name": name,
            "contact": contact,
            "measures": {
                title: value
                for title, value in zip(loop.chain.sensor.contact_measures, values, strict=True)
                if math.isfinite(value)
            },
            "bands": dict(zip(BANDS_HZ, powers_uv2, strict=True)),
        }
        for name, contact, values, powers_uv2 in zip(
            loop.chain.sites,
            step.frame.contact_words(),
            measures,
            loop.band_log.meter.powers_uv2.tolist(),
            strict=True,
        )
    ]


def trace_of(steps: list[Step], rate_hz: float, since: int | None, *, with_reward: bool) -> dict[str, object]:
    """The last moments from trace sample `since` on, averaged down to a rate that a screen can use."""
    if not steps:
        return {}
    stride = max(1, round(rate_hz / _TRACE_RATE_HZ))
    oldest, end = -(-steps[0].frame.start // stride), steps[-1].frame.end // stride
    start = max(oldest, end - 2 * _TRACE_RATE_HZ, since if since is not None and since <= end else 0)
    steps = [step for step in steps if step.frame.end > start * stride] or steps[-1:]
    signals = np.hstack([np.vstack([step.frame.eeg_uv, step.reward]) for step in steps])
    first, count = start * stride - steps[0].frame.start, max(0, end - start)
    means = (
        signals[:, first : first + count * stride].reshape(len(signals), count, stride).mean(axis=2).round(2)
    )
    trace = {"rate_hz": rate_hz / stride, "start": start, "end": start + count}
    return {
        "trace": trace | {"eeg": means[:-1].tolist(), "reward": (means[-1].clip(0) * with_reward).tolist()}
    }
