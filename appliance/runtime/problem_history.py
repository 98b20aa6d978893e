"""The problems that a run has had, for its folder and for whoever looks later."""

from collections import deque

from msgspec.structs import replace

from appliance.runtime.problems import Kind, Problems
from appliance.storage.manifest_schema import MAX_PROBLEMS, StoredProblem

_KEPT = MAX_PROBLEMS - len(Kind)  # Leaves room for one of each kind that has not ended.


class ProblemHistory:
    """One thread updates it, and others read. It keeps the first problems and the latest."""

    def __init__(self) -> None:
        self.begun: deque[tuple[Kind, str]] = deque(maxlen=MAX_PROBLEMS)
        """The run's own, for the supervisor to take, so that it misses none that was over at once."""
        self._own: set[Kind] = set()
        self._past: list[StoredProblem] = []
        self._open: dict[Kind, StoredProblem] = {}

    def add_past(self, kind: Kind, text: str) -> None:
        """Note a problem that was over when the run began."""
        self._past.append(StoredProblem(kind, text, 0.0, 0.0))

    def update(self, own: Problems, of_unit: Problems, time_s: float) -> bool:
        """Gives whether a problem has begun."""
        self.begun.extend((kind, own[kind]) for kind in own.keys() - self._own)
        self._own, problems, earlier = set(own), of_unit | own, self._open
        self._open = {
            kind: StoredProblem(kind, text, earlier[kind].start_s if kind in earlier else time_s)
            for kind, text in problems.items()
        }
        self._past += [
            replace(entry, end_s=time_s) for kind, entry in earlier.items() if kind not in problems
        ]
        del self._past[_KEPT // 2 : -_KEPT // 2]
        return not problems.keys() <= earlier.keys()

    def figures(self, from_s: float) -> list[dict[str, object]]:
        """Those that lasted until `from_s` or later, timed from there."""
        return [
            {
                "kind": str(entry.kind),
                "text": entry.text,
                "start_s": round(max(0.0, entry.start_s - from_s), 3),
                "end_s": None if entry.end_s is None else round(entry.end_s - from_s, 3),
            }
            for entry in sorted([*self._past, *self._open.values()], key=lambda entry: entry.start_s)
            if entry.end_s is None or entry.end_s >= from_s
        ]
