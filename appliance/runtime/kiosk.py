"""What a kiosk takes from the card: its words, and how many visitors it has had."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

from appliance.config.schema import Run
from appliance.config.words import load_words
from appliance.errors import InputError
from appliance.runtime.background import Background
from appliance.runtime.problems import Kind, Problems
from appliance.storage import manifest

LOOK_EVERY_S = 5.0


class WordsWatch:
    """Reads the words again and again, so that a file which is mended or comes late needs no restart."""

    def __init__(self, name: str | None) -> None:
        self._name = name
        self._checker = Background[dict[str, object]]("words", LOOK_EVERY_S)
        self._problems: Problems = {}

    def words(self) -> dict[str, object]:
        """For a client's thread."""
        try:
            return load_words(self._name)
        except InputError:
            return load_words(None)

    def problems(self) -> Problems:
        """For the supervisor's thread."""
        if outcome := self._checker.take():
            text = f"{outcome} Until that is mended, the kiosk is in English."
            self._problems = {Kind.WORDS: text} if isinstance(outcome, Exception) else {}
        elif self._name:
            self._checker.start(lambda: load_words(self._name))
        return self._problems


def count_visitors(places: Iterable[Path], run: Run) -> int:
    """The visitors in these places' recordings. Those of another source, or of a chip's model, stay out."""
    counts: dict[str, int] = {}
    repeated: set[str | None] = set()
    for place in places:
        with contextlib.suppress(OSError):
            for folder in place.iterdir():
                about = manifest.load_or_empty(folder)
                its = about.config.run
                if about.kiosk and (its.source, its.simulate_hardware) == (run.source, run.simulate_hardware):
                    counts[folder.name] = about.kiosk.visitors
                    # A run that moves to a new folder takes its count with it.
                    repeated.add(about.continues if about.first_sample else None)
    return sum(count for name, count in counts.items() if name not in repeated)
