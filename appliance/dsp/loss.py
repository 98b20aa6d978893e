"""Tells a site that is graded off for missing samples from one whose contact is off."""

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.guard import LINGER_S, Inspection
from appliance.dsp.kernel import kernel
from appliance.stream import Flags, Grade

RECOVERY_S = 2.0
"""Every sensor is back this long after the samples are. What is still off then is the contact."""
_GUARD_RECOVERY_S = 2 * LINGER_S  # The guard is back sooner, even if the first samples leap.
_LEAST_RUN = 3  # Neither the guard nor any sensor goes off for fewer missing samples in a row.
_OFF = int(Grade.OFF)

# A sensor that settles is off from the start, which says nothing yet about its contact.
_STARTING, _ON, _OFF_BY_LOSS, _CONTACT_OFF = range(4)
_SITE = np.dtype(
    [
        (name, "i8")
        for name in ("inputs", "recovery_samples", "guard_samples", "state", "missing_run", "since_loss")
    ]
)


class LossTracker:
    """A site is off by loss if it went off during missing samples, until it should have recovered."""

    def __init__(self, rate_hz: float, sites: int, inputs_per_site: int) -> None:
        self._sites = np.zeros(sites, _SITE)
        self._sites["inputs"] = inputs_per_site
        self._sites["recovery_samples"] = round(RECOVERY_S * rate_hz)
        self._sites["guard_samples"] = round(_GUARD_RECOVERY_S * rate_hz)
        self._last_grade: Flags = np.zeros((sites, 1), np.uint8)
        self._is_idle = False

    def process(self, found: Inspection, grade: Flags) -> Flags | None:
        """Give 1 for each (site, sample) that is off by loss, or None if none is."""
        last_grade = self._last_grade
        if grade.size:
            self._last_grade = grade
        if found.is_sound and self._is_idle:
            return None
        by_loss = np.empty(grade.shape, np.uint8)
        self._is_idle = _track(found.missing, found.damaged, grade, last_grade, by_loss, self._sites)
        return by_loss if by_loss.any() else None


@kernel
def _track(
    missing: Flags, damaged: Flags, grade: Flags, last_grade: Flags, by_loss: Flags, sites: NDArray[np.void]
) -> bool:
    """Say whether sound blocks may be skipped from here on."""
    is_idle = True
    for s in range(len(sites)):
        site, state = sites[s], sites[s]["state"]
        if state in (_ON, _CONTACT_OFF):  # It may have changed in a block that was skipped.
            state = _CONTACT_OFF if last_grade[s, -1] == _OFF else _ON
        for n in range(grade.shape[1]):
            is_missing = is_damaged = False
            for c in range(s * site["inputs"], (s + 1) * site["inputs"]):
                is_missing |= missing[c, n] != 0
                is_damaged |= damaged[c, n] != 0
            site["missing_run"] = site["missing_run"] + 1 if is_missing else 0
            is_losing = site["missing_run"] >= _LEAST_RUN
            site["since_loss"] = 0 if is_losing else site["since_loss"] + 1
            allowed = site["guard_samples"] if is_damaged else site["recovery_samples"]
            if grade[s, n] != _OFF:
                state = _ON
            elif is_losing and state != _CONTACT_OFF:
                state = _OFF_BY_LOSS
            elif state == _ON or site["since_loss"] > allowed:
                state = _CONTACT_OFF
            by_loss[s, n] = state == _OFF_BY_LOSS
        site["state"] = state
        is_idle &= state in (_ON, _CONTACT_OFF) and site["missing_run"] == 0
    return is_idle
