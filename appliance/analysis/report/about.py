"""What recording.json says of a recording, and of those made before it."""

import contextlib
import logging
import re
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import asdict, replace

from appliance.storage import manifest
from appliance.storage.manifest_schema import Feedback, Manifest
from appliance.storage.readers.folder import folder_of

log = logging.getLogger(__name__)

_NUMBERED = re.compile(r"\d{6}_")


class About(Manifest, frozen=True):
    """A recording's name, and its manifest as a report may show it. A plain file has only the name."""

    name: str

    @property
    def participant(self) -> str | None:
        return self.config.feedback.participant or None


def read_about(path: Path) -> About:
    folder = folder_of(path)
    if folder is None:
        return About(path.name)
    odd_keys: dict[str, None] = {}
    try:
        about = _read(folder.resolve(), odd_keys.setdefault)
    except (OSError, ValueError) as error:
        cause = "it is missing" if isinstance(error, FileNotFoundError) else error
        log.warning("Cannot use %s (%s). The report covers the signal alone.", folder / manifest.NAME, cause)
        return About(folder.resolve().name)
    if odd_keys:
        log.warning(
            "The report leaves out odd values in %s: %s.", folder / manifest.NAME, ", ".join(odd_keys)
        )
    return about


def read_earlier(path: Path, about: About) -> list[About]:
    """Feedback recordings beside this one, of the same protocol and participant, oldest first."""
    folder = folder_of(path)
    if not (folder and about.feedback):
        return []
    series = [about]
    for file in folder.resolve().parent.glob(f"*/{manifest.NAME}"):
        with contextlib.suppress(OSError, ValueError):
            other = _read(file.parent)
            if other.name != about.name and _series_of(other) == _series_of(about) and _has_trained(other):
                series.append(other)
    if all(_NUMBERED.match(each.name) for each in series):  # The running number outlasts a wrong clock.
        series.sort(key=lambda each: each.name)
    else:
        series.sort(key=lambda each: (each.start.timestamp() if each.start else 0, each.name))
    return series[: series.index(about)]


def _read(folder: Path, on_odd: Callable[[str], None] = lambda key: None) -> About:
    about = About(folder.name, **asdict(manifest.load(folder, on_odd)))
    if about.feedback and about.feedback.is_blind:
        return replace(about, feedback=_without_reward(about.feedback))
    return about


def _without_reward(feedback: Feedback) -> Feedback:
    """Feedback less the figures that depend on the reward, which would tell real from sham."""
    rules = tuple(replace(rule, threshold=None) for rule in feedback.rules)
    return replace(feedback, condition="blind", reward_rate=None, rules=rules)


def _series_of(about: About) -> tuple[str | None, ...]:
    return about.config.run.mode, about.feedback.protocol if about.feedback else None, about.participant


def _has_trained(about: About) -> bool:
    rule = about.feedback.main_rule if about.feedback else None
    return rule is not None and rule.baseline_threshold is not None
