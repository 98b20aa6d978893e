"""What recording.json says of a recording, and of those made before it."""

import contextlib
import logging
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import asdict, replace

from appliance.storage import manifest
from appliance.storage.manifest_schema import Feedback, Manifest
from appliance.storage.readers.folder import folder_of

log = logging.getLogger(__name__)


class About(Manifest, frozen=True):
    """A recording's folder, and its manifest as a report may show it. A plain file has only its path."""

    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def is_simulated(self) -> bool:
        return self.config.run.source == "simulated" or self.config.run.simulate_hardware

    @property
    def participant(self) -> str | None:
        return self.config.feedback.participant or None


def read_about(path: Path) -> About:
    folder = folder_of(path)
    if folder is None:
        return About(path)
    odd_keys: dict[str, None] = {}
    try:
        about = _read(folder.resolve(), odd_keys.setdefault)
    except (OSError, ValueError) as error:
        cause = "it is missing" if isinstance(error, FileNotFoundError) else error
        log.warning("Cannot use %s (%s). The report covers the signal alone.", folder / manifest.NAME, cause)
        return About(folder.resolve())
    if odd_keys:
        log.warning(
            "The report leaves out odd values in %s: %s.", folder / manifest.NAME, ", ".join(odd_keys)
        )
    return about


def read_neighbours(about: About) -> list[About]:
    """The recordings of the same mode in the folders beside this one, less any that cannot be read."""
    found = []
    for file in about.folder.parent.glob(f"*/{manifest.NAME}"):
        with contextlib.suppress(OSError, ValueError):
            found.append(_read(file.parent))
    return [
        each for each in found if each.name != about.name and each.config.run.mode == about.config.run.mode
    ]


def _read(folder: Path, on_odd: Callable[[str], None] = lambda key: None) -> About:
    about = About(folder, **asdict(manifest.load(folder, on_odd)))
    if about.feedback and about.feedback.is_blind:
        return replace(about, feedback=_without_reward(about.feedback))
    return about


def _without_reward(feedback: Feedback) -> Feedback:
    """Feedback less the figures that depend on the reward, which would tell real from sham."""
    rules = tuple(replace(rule, threshold=None) for rule in feedback.rules)
    return replace(feedback, condition="blind", reward_rate=None, rules=rules)
