"""Simulated contacts, steady or moving."""

from collections.abc import Sequence

import numpy as np

from appliance.config.quantity import quantity
from appliance.errors import InputError
from appliance.sensors.base import Contact
from appliance.stream import Samples

_SWAYS = 4
_SLOWEST_HZ, _FASTEST_HZ = 0.02, 0.3


def contact_values(given: Sequence[str | float], usual: tuple[float, ...]) -> tuple[float, ...]:
    """The values given, which must be of the same kinds as the usual ones. The second may be left out."""
    values = tuple(quantity(part) for each in given for part in str(each).split(","))
    is_ohms = [value >= 1 for value in usual]
    if [value >= 1 for value in values] != is_ohms[: len(values)]:
        wanted = " and ".join("a resistance" if ohms else "a capacitance" for ohms in is_ohms)
        example = ",".join(f"{value:g}" for value in usual)
        raise InputError(f"This sensor's contact is {wanted}, as {example}; not {','.join(map(str, given))}.")
    if len(values) == 1 and len(set(is_ohms)) == 1:
        return values * len(usual)  # Electrodes that are alike.
    return values or usual


def moving(value: float, motion: float, rng: np.random.Generator) -> Contact:
    """Sways slowly about `value`, by up to a factor of 1 + `motion` each way."""
    turns_rad_s = 2 * np.pi * _SLOWEST_HZ * (_FASTEST_HZ / _SLOWEST_HZ) ** rng.random((_SWAYS, 1))
    phases = rng.uniform(0, 2 * np.pi, (_SWAYS, 1))

    def at(times_s: Samples) -> Samples:
        if not motion:
            return np.full(len(times_s), value)
        return np.asarray(value * (1 + motion) ** np.sin(turns_rad_s * times_s + phases).mean(axis=0))

    return at
