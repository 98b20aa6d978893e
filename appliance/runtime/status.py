"""What a run is doing just now, as plain values. For any thread: it only reads."""

import math

from appliance.dsp.bands import BANDS_HZ
from appliance.runtime.session import Session
from appliance.stream import Grade


def session_problems(session: Session) -> dict[str, str]:
    found = {"source": session.source.problem, "card": session.recorder.error, "sound": session.sound.problem}
    return {kind: str(problem) for kind, problem in found.items() if problem}


def session_status(session: Session) -> dict[str, object]:
    loop, step, config = session.loop, session.latest, session.config
    status: dict[str, object] = {
        "state": "running" if step else "starting",
        "mode": config.run.mode,
        "protocol": config.feedback.protocol,
        "folder": session.recorder.folder.absolute(),
        "elapsed_s": session.elapsed_s,
        "duration_s": config.run.duration_s,
        "phase": loop.mode.phase,
        "marker": session.last_marker,
    }
    if step is None:
        return status
    measures = step.frame.contact[:, -1].reshape(len(loop.chain.sites), -1).tolist()
    status["reward"] = float(step.reward[-1]) if loop.mode.makes_sound else None
    status["sites"] = [
        {
            "name": name,
            "contact": Grade(grade).name.lower(),
            "measures": {
                title: value
                for title, value in zip(loop.chain.sensor.contact_measures, values, strict=True)
                if math.isfinite(value)
            },
            "bands": dict(zip(BANDS_HZ, powers_uv2, strict=True)),
        }
        for name, grade, values, powers_uv2 in zip(
            loop.chain.sites,
            step.frame.grade[:, -1],
            measures,
            loop.band_log.meter.powers_uv2.tolist(),
            strict=True,
        )
    ]
    return status
