"""What the page says of a recording and of a person's progress. The figures are the report's own."""

from appliance.names import plain_code
from appliance.storage.sessions import About, Session, compared, eyes_of, sessions_of

MAX_SERIES = 6
_MAX_TEXT = 500


def cut(text: str | None) -> str | None:
    """Shortens a text. Stray bytes are replaced too, since a browser cannot put them in an address."""
    return text and text[:_MAX_TEXT].encode(errors="replace").decode()


def person_of(about: About) -> str | None:
    return cut(about.participant)


def is_of(about: About, person: str) -> bool:
    return plain_code(person_of(about) or "") == plain_code(person)


def people_of(recordings: list[About], asked_for: str | None) -> list[str]:
    """Each person once, spelled as they were asked for, or else as in their latest recording."""
    names = [*map(person_of, sorted(recordings, key=lambda each: each.name)), cut(asked_for)]
    return sorted({plain_code(name): name for name in names if name}.values(), key=str.casefold)


class Summaries:
    def __init__(self, recordings: list[About]) -> None:
        self._sessions = sessions_of(recordings)
        self._by_name = {part.name: session for session in self._sessions for part in session.parts}

    def of(self, about: About) -> dict[str, object]:
        run, session = about.config.run, self._by_name.get(about.name)
        return {
            "name": about.name,
            "state": cut(about.state) or "damaged",
            "error": cut(about.error or about.ended_by),
            "start": about.start and about.start.isoformat(),
            "dated_by": about.dated_by,
            "duration_s": about.duration_s,
            "rate_hz": about.rate_hz,
            "gaps": about.losses.gaps,
            "participant": person_of(about),
            "protocol": cut(about.config.feedback.protocol),
            "mode": cut(run.mode),
            "source": cut(run.source),
            "sensor": cut(run.sensor),
            "kiosk": about.kiosk and {"visitors": about.kiosk.visitors, "finished": about.kiosk.finished},
            "training": session and _training(session),
        }

    def progress(self, person: str) -> list[dict[str, object]]:
        """A series for each kind of session that has a result, with the latest kind first."""
        left = [
            each
            for each in self._sessions
            if is_of(each.parts[-1], person) and not _is_blind(each) and each.result
        ]
        series: list[dict[str, object]] = []
        while left and len(series) < MAX_SERIES:
            alike = [*compared(latest := left.pop(), left)[0], latest]
            series.append(_training(latest) | {"sessions": [_point(each) for each in alike]})
            taken = {each.parts[0].name for each in alike}
            left = [each for each in left if each.parts[0].name not in taken]
        return series


def _is_blind(session: Session) -> bool:
    return any(part.feedback and part.feedback.is_blind for part in session.parts)


def _training(session: Session) -> dict[str, object]:
    trained, last = session.trained, session.parts[-1]
    goal: dict[str, object] = {
        "kind": trained.kind,
        "sites": [cut(site) for site in trained.sites[:2]],
        "band_hz": trained.band_hz,
        "over_hz": trained.over_hz,
        "direction": trained.direction,
        "eyes": eyes_of(last),
        "is_simulated": last.is_simulated,
        "parts": len(session.parts),
    }
    if _is_blind(session):
        return goal | {"withheld": "blind"}
    return goal | {
        "is_sham": bool(last.feedback and last.feedback.condition == "sham"),
        "withheld": session.withheld,
        "result": session.result and session.result._asdict(),
        "unfit_s": session.unfit_s,
    }


def _point(session: Session) -> dict[str, object]:
    first = session.parts[0]
    assert session.result
    return {"name": first.name, "start": first.start and first.start.isoformat(), **session.result._asdict()}
