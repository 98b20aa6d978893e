"""The unit's problems: those that hold now, and those that have passed but that nobody has seen yet."""

import logging
from collections.abc import Iterable
from typing import NamedTuple

from appliance.runtime.problems import Kind, Problems
from appliance.runtime.supervisor.job import OWN_SOURCE

log = logging.getLogger(__name__)


class Problem(NamedTuple):
    kind: Kind
    slot: int = OWN_SOURCE

    @property
    def key(self) -> str:
        """Its name in the status."""
        if self.kind is Kind.RUN and self.slot != OWN_SOURCE:
            return f"wearable {self.slot}"
        return Kind.RADIO.value if self.kind is Kind.BASE else self.kind.value


class ProblemLog:
    def __init__(self, unseen: Iterable[tuple[Kind, int, str]] = ()) -> None:
        self.current: dict[Problem, str] = {}
        self._unseen = {Problem(kind, slot): text for kind, slot, text in unseen}
        self._coming: dict[Problem, str] = {}
        self._logged: Problems = {}

    @property
    def past(self) -> dict[Problem, str]:
        return {problem: text for problem, text in self._unseen.items() if problem not in self.current}

    @property
    def unseen(self) -> list[tuple[Kind, int, str]]:
        return [(*problem, text) for problem, text in self._unseen.items()]

    def report(self, kind: Kind, text: str, slot: int = OWN_SOURCE) -> None:
        """Note something that has happened. It stays until it is dismissed."""
        self._unseen[Problem(kind, slot)] = text

    def hold(self, faults: Problems, slot: int = OWN_SOURCE) -> None:
        """Note faults that hold now, for the next `update`. Whoever found them has logged them."""
        for kind, text in faults.items():
            self._coming[Problem(kind, slot)] = self._unseen[Problem(kind, slot)] = text

    def update(self, warnings: Problems) -> None:
        """Make the faults held, and these warnings, the current problems. A warning goes with its cause."""
        for kind in warnings.keys() - self._logged.keys():
            level = logging.ERROR if kind is Kind.CONFIG else logging.WARNING
            log.log(level, "%s", warnings[kind], extra={"PINEAL_PROBLEM": kind.value})
        self.current = {Problem(kind): text for kind, text in warnings.items()} | self._coming
        self._logged, self._coming = warnings, {}

    def dismiss(self, kind: Kind | None = None) -> None:
        """Forget past problems: all, or those of one kind."""
        for problem in self.past:
            if kind in (None, problem.kind):
                del self._unseen[problem]

    def texts(self) -> dict[str, str]:
        """By their names in the status."""
        texts: dict[str, str] = {}
        for prefix, problems in (("", self.current), ("Earlier: ", self.past)):
            for problem, text in problems.items():
                wearable = f"Wearable {problem.slot}: " if problem.slot != OWN_SOURCE else ""
                texts[problem.key] = f"{texts.get(problem.key, '')} {prefix}{wearable}{text}".lstrip()
        return texts
