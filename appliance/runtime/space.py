"""How much of the card a recording takes."""

import shutil
from pathlib import Path

from appliance.config.headsets import HEADSETS
from appliance.config.schema import Config
from appliance.sensors.catalog import FRONT_ENDS
from appliance.storage.bdf_header import SLOT_BYTES

NIGHT_S = 9 * 3600
_SAMPLE_BYTES = 3
_ROW_BYTES_A_SITE = 70
_HEADSET_RATE_HZ = 256.0


def nearest_folder(path: Path) -> Path:
    """The path, or if it is not there yet the part of it that is."""
    return next(each for each in (path, *path.absolute().parents) if each.exists())


def free_bytes(path: Path) -> int:
    return shutil.disk_usage(nearest_folder(path)).free


def bytes_per_s(config: Config) -> float:
    """A little over what a converter or the simulated person will write."""
    front_end = FRONT_ENDS[config.run.sensor]
    rate_hz = max(250.0, front_end.least_rate_hz)
    if chip := config.converter:
        raw, rate_hz = len(chip.channels), chip.rate_hz or rate_hz
    elif config.headset:
        raw, rate_hz = len(config.input.channels) or HEADSETS[config.headset].usual_channels, _HEADSET_RATE_HZ
    else:
        raw, rate_hz = (
            config.simulation.sites * front_end.inputs_per_site,
            config.simulation.rate_hz or rate_hz,
        )
    sites = raw / front_end.inputs_per_site
    return (raw + sites + 2) * rate_hz * _SAMPLE_BYTES + SLOT_BYTES + sites * _ROW_BYTES_A_SITE
