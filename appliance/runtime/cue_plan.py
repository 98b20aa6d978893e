"""What a night's cues take over from earlier recordings: their tally, the night's number and its arm."""

import logging
import math
from pathlib import Path
from typing import NamedTuple

from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.modes.cue_timer import APART_S, Tally
from appliance.names import plain_code
from appliance.runtime.recorder import DESCRIBE_EVERY_S
from appliance.runtime.study import Condition, assign
from appliance.storage import folders, manifest
from appliance.storage.manifest_schema import Manifest
from appliance.stream import BLIND_CUES, CUE, CUE_SHAM

log = logging.getLogger(__name__)

BLOCK_CUES = 10
_LATEST_FOLDERS, _FOLDERS_OF_ONE_RUN = 500, 12


class Plan(NamedTuple):
    tally: Tally
    condition: Condition
    """Of the night, or of its first block."""
    alternate: str = "none"
    night: int | None = None
    seal: dict[str, str] | None = None

    def cue(self, number: int) -> tuple[str, bool]:
        """The marker of the night's cue with this number, and whether it is heard."""
        is_other = self.alternate == "blocks" and number // BLOCK_CUES % 2 == 1
        is_heard = (self.condition == "real") != is_other
        return BLIND_CUES[is_other] if self.seal else CUE if is_heard else CUE_SHAM, is_heard


def plan_night(config: Config, places: list[Path], continues: str | None, lot: str | None) -> Plan:
    """Raises InputError if the study's key cannot be used."""
    settings, participant = config.sleep, config.feedback.participant
    earlier = _earlier_part(places, continues, lot)
    tally = _tally_after(earlier, settings.cue_limit) if earlier else Tally()
    if settings.cues == "sham":
        if settings.blind:  # Or every night of the study would be an open sham, and nobody be told.
            raise InputError("With sleep.blind, the key chooses the sham. Set the cues to slow-wave.")
        return Plan(tally, "sham")
    night = None
    if settings.alternate != "none":
        person = plain_code(participant or "")
        night = (earlier and earlier.cues and earlier.cues.night) or _next_night(places, person, config)
        participant = f"{person} night {night}"
    if settings.blind:
        condition, seal = assign(Path(settings.blind), participant, lot)
        return Plan(tally, condition, settings.alternate, night, seal)
    is_sham = settings.alternate == "nights" and night is not None and night % 2 == 0
    return Plan(tally, "sham" if is_sham else "real", settings.alternate, night)


def _latest(places: list[Path], count: int) -> list[Manifest]:
    return [manifest.load_or_empty(folder) for place in places for folder in folders.newest(place, count)]


def _earlier_part(places: list[Path], continues: str | None, lot: str | None) -> Manifest | None:
    """A run that goes on with new settings, or after a part without cues, is known by its lot."""
    parts = [
        part for part in _latest(places, _FOLDERS_OF_ONE_RUN) if part.cues and lot and part.cues.run == lot
    ]
    if continues:
        last = manifest.load_or_empty(Path(continues))
        if last.cues or last.format is None:
            return last
    return parts[-1] if parts else None


def _tally_after(part: Manifest, limit: int) -> Tally:
    if not part.cues or part.cues.night_cues is None:
        log.warning("The night's count of cues is lost, so it gets no more.")
        return Tally(limit)
    # After a crash the count can be a minute old.
    untold = 0 if part.state == manifest.State.COMPLETE else math.ceil(DESCRIBE_EVERY_S / APART_S)
    return Tally(part.cues.night_cues + untold, part.cues.night_s, part.cues.had_alarm)


def _next_night(places: list[Path], person: str, config: Config) -> int:
    """A night that had no cue, such as a false start, does not count."""
    return 1 + max(
        (
            part.cues.night or 0
            for part in _latest(places, _LATEST_FOLDERS)
            if part.cues
            and part.cues.marked
            and (part.cues.alternate, part.cues.is_blind)
            == (config.sleep.alternate, bool(config.sleep.blind))
            and plain_code(part.config.feedback.participant or "") == person
        ),
        default=0,
    )
