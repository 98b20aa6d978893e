"""A phone's request to be let in, which a press of the Marker button answers."""

import math

from appliance.runtime.control.requests import Reply

ASKING_S = 30.0
PAUSE_S = 10.0
"""No request begins this soon after a press or another request, or it could take a second or late press."""
MAX_UNANSWERED = 3
"""After so many in a row, the unit takes no request until someone has pressed a button."""

_ENDED = "The request has ended. Ask again."
_TOO_LATE = "Nobody pressed the Marker button in time. Ask again. If the unit has no buttons, use the token."
_CLASH = "Two phones asked at once, so neither was let in. Do not press now. Ask again, one at a time."
_TOO_OFTEN = "Too many requests went unanswered. Press the Marker button once, and then ask again."


def refusal(reason: str) -> Reply:
    return {"pairing": "refused", "reason": reason}


class Pairing:
    """One request at a time, known by the ticket that its phone made up. Times are the board's."""

    def __init__(self) -> None:
        self.is_asking = False
        self.unanswered = 0
        self._ticket: str | None = None
        self._outcome = refusal(_ENDED)
        self._shown_s = self._paused_until_s = -math.inf

    def ask(self, ticket: str, now_s: float) -> Reply:
        if self.is_asking and ticket != self._ticket:  # A press could not say which of the two it meant.
            self.refuse(_CLASH, now_s)
            return refusal(_CLASH)
        if not self.is_asking:
            if self.unanswered >= MAX_UNANSWERED:
                return refusal(_TOO_OFTEN)
            if now_s < self._paused_until_s:
                return {"pairing": "wait", "seconds_left": self._paused_until_s - now_s}
            self.is_asking, self._ticket, self._shown_s = True, ticket, now_s
            self.unanswered += 1
        return self.check(ticket, now_s)

    def check(self, ticket: str, now_s: float) -> Reply:
        """An outcome is told once and only during the pause, so one press lets in one phone, at that time."""
        self.expire(now_s)
        if ticket == self._ticket and self.is_asking:
            return {"pairing": "asking", "seconds_left": self._shown_s + ASKING_S - now_s}
        if ticket == self._ticket and now_s < self._paused_until_s:
            self._ticket = None
            return self._outcome
        return refusal(_ENDED)

    def expire(self, now_s: float) -> None:
        if now_s >= self._shown_s + ASKING_S:
            self.refuse(_TOO_LATE, now_s)

    def refuse(self, reason: str, now_s: float) -> None:
        if self.is_asking:
            self._end(refusal(reason), now_s)

    def take_press(self, began_s: float, now_s: float, *, is_answer: bool) -> bool:
        """Whether this press lets the phone in. Any other ends the request, and is left to do its job."""
        self.expire(now_s)
        is_taken = self.is_asking and is_answer and began_s > self._shown_s
        if not self.is_asking:
            self._ticket = None
        other = refusal("That was not the press. Ask again, wait for the LED, and press Marker briefly.")
        self._end({"pairing": "let in"} if is_taken else other, now_s)
        self.unanswered = 0
        return is_taken

    def _end(self, outcome: Reply, now_s: float) -> None:
        self.is_asking, self._outcome, self._paused_until_s = False, outcome, now_s + PAUSE_S
