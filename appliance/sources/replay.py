"""A file as a source."""

from collections.abc import Generator, Sequence
from pathlib import Path

from appliance.config.schema import Config
from appliance.sensors.catalog import FRONT_ENDS
from appliance.sensors.montage import channels_to_read, with_sites
from appliance.sources.base import Source
from appliance.storage.readers import open_signal
from appliance.storage.readers.folder import FIRST_FILE
from appliance.stream import ARTEFACT, CHANGES, CONTACT_OFF, LIVE_STAGE, PHASES, Block


class Replay(Source):
    """The file holds the output of the config's sensor."""

    def __init__(
        self, path: Path, config: Config, default_count: int | None = None, sites: Sequence[str | None] = ()
    ) -> None:
        """It also reads the `sites` that a protocol trains."""
        front_end = FRONT_ENDS[config.run.sensor]
        if front_end.inputs_per_site > 1:  # Further columns may be anything, so pairs must be named.
            default_count, sites = front_end.inputs_per_site, ()
        self.file = open_signal(
            path,
            channels=channels_to_read(with_sites(config.input, sites)),
            given_count=len(config.input.channels),
            rate_hz=config.input.rate_hz,
            unit=config.input.unit,
            default_count=default_count,
            prefer_raw=config.run.sensor != "direct",
            prefer_ecg=config.run.signal == "ecg",
        )
        self._is_ours = path.is_dir() or path.name == FIRST_FILE
        self.rate_hz = self.file.rate_hz
        self.channels = self.file.channels
        self.length = self.file.length

    def blocks(self) -> Generator[Block, None, None]:
        yield from map(self.without_derived, self.file.blocks())

    def without_derived(self, block: Block) -> Block:
        """The block without what an earlier run made of the signal, which this run will find for itself."""
        kept = (
            a for a in block.annotations if not (a.is_live_stage or (self._is_ours and is_derived(a.text)))
        )
        return block._replace(annotations=tuple(kept))


def is_missing_file(name: str) -> bool:
    """Whether a name with a folder or a suffix leads nowhere. A bare word is more likely a mistake."""
    return ("/" in name or bool(Path(name).suffix)) and not Path(name).exists()


def is_derived(text: str) -> bool:
    return text in (*PHASES, "beat") or text.startswith(
        (ARTEFACT, CONTACT_OFF, "missing ", LIVE_STAGE, *CHANGES)
    )
