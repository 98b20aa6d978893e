"""Re-referencing: each output is one site less another, or less the mean of several."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from appliance.config.schema import Input
from appliance.errors import InputError
from appliance.sensors.base import Reading
from appliance.stream import Flags, Grade, name_key

AVERAGE = "average"


def pairs(settings: Input) -> list[list[str]]:
    found = [[name.strip() for name in pair.split(":")] for pair in settings.bipolar]
    for pair, names in zip(settings.bipolar, found, strict=True):
        if len(names) != 2 or name_key(names[0]) == name_key(names[1]):
            raise InputError(f"--bipolar {pair} is not a pair of channels. Write it as Fp1:F3.")
    return found


def references(settings: Input) -> list[str]:
    return [name.strip() for names in settings.reference for name in names.split(",")]


def channels_to_read(settings: Input) -> tuple[str, ...]:
    """The chosen channels, and those that their reference needs. Empty still means the default."""
    needed = [name for pair in pairs(settings) for name in pair]
    if settings.channels:
        needed += [name for name in references(settings) if name != AVERAGE]
    extra = {name_key(name): name for name in needed}
    for name in settings.channels:
        extra.pop(name_key(name), None)
    return (*settings.channels, *extra.values())


def with_sites(settings: Input, sites: Sequence[str | None]) -> Input:
    """Settings that also read these sites from a file. None stands for the first channel.

    With no channels chosen, a file's own are kept if the first of them or their average is needed.
    """
    if settings.bipolar or (not settings.channels and (None in sites or AVERAGE in references(settings))):
        return settings
    chosen = {name_key(name).removeprefix("eeg") for name in settings.channels}
    more = {name_key(name): name for name in sites if name and name_key(name) not in chosen}
    return replace(settings, channels=(*settings.channels, *more.values()))


class Montage:
    """An output's contact is the worst of the sites in it. The average leaves out sites that are off."""

    def __init__(self, settings: Input, sites: Sequence[str]) -> None:
        names = references(settings)
        if names and settings.bipolar:
            raise InputError("Give --reference or --bipolar, not both.")
        self._average = names == [AVERAGE]
        if settings.bipolar:
            numbers = [[_find(name, sites, settings) for name in pair] for pair in pairs(settings)]
            self._own, self._against = [pair[0] for pair in numbers], [pair[1:] for pair in numbers]
            self.sites = [f"{sites[first]}-{sites[second]}" for first, second in numbers]
        else:
            reference = [] if self._average else [_find(name, sites, settings) for name in names]
            self._own = [number for number in range(len(sites)) if number not in reference]
            self._against = [reference] * len(self._own)
            self.sites = [sites[number] for number in self._own]
        self.parts = [[own, *against] for own, against in zip(self._own, self._against, strict=True)]
        """For each output, the sites that it cannot do without."""
        if len(self.sites) < (2 if self._average else 1):
            raise InputError(
                f"Re-referencing needs another channel besides {', '.join(sites)}. Add --channel."
            )

    def process(self, reading: Reading) -> Reading:
        eeg_uv, grade, contact = reading
        if self._average:
            on = grade < Grade.OFF
            mean_uv = (eeg_uv * on).sum(axis=0) / np.maximum(on.sum(axis=0), 1)
            return Reading(eeg_uv - mean_uv, self._grade(grade), contact)
        measures = len(contact) // len(eeg_uv)
        return Reading(
            eeg_uv[self._own] - eeg_uv[self._against].mean(axis=1),
            self._grade(grade),
            contact[[site * measures + measure for site in self._own for measure in range(measures)]],
        )

    def off_by_loss(self, grade: Flags, by_loss: Flags) -> Flags:
        """Flag the outputs that are off, but would be on if no site were off by loss."""
        without_loss = self._grade(grade * (1 - by_loss))
        return np.asarray((self._grade(grade) == Grade.OFF) & (without_loss != Grade.OFF), np.uint8)

    def _grade(self, grade: Flags) -> Flags:
        if self._average:
            return np.where((grade < Grade.OFF).sum(axis=0) < 2, np.uint8(Grade.OFF), grade)
        return np.asarray(np.maximum(grade[self._own], grade[self._against].max(axis=1)))


def _find(name: str, sites: Sequence[str], settings: Input) -> int:
    """By the site's name, or by the name or number that its channel was asked for."""
    asked = channels_to_read(settings)
    for known in (
        sites,
        [site.removeprefix("EEG ") for site in sites],
        asked if len(asked) == len(sites) else (),
    ):
        keys = [name_key(each) for each in known]
        if name_key(name) in keys:
            return keys.index(name_key(name))
    raise InputError(
        f"There is no channel {name} to refer to. Name {AVERAGE}, or any of: {', '.join(sites)}."
    )
