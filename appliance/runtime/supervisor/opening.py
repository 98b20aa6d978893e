"""Opens a slot's session. If its protocol's files are not there, it records, and watches for them."""

import logging
from pathlib import Path

from msgspec.structs import replace

from appliance.config.modes import MODES
from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.runtime.background import Background
from appliance.runtime.mode_catalog import check_mode
from appliance.runtime.outputs import OUTPUTS
from appliance.runtime.problems import Kind
from appliance.runtime.session import Session
from appliance.runtime.supervisor.job import Progress
from appliance.runtime.supervisor.role import Opened
from appliance.sources.base import Source

log = logging.getLogger(__name__)

LOOK_EVERY_S = 5.0


class ProtocolWatch:
    """Looks in the background for a protocol, sound, sham or key that could not be read."""

    def __init__(self, config: Config, source: Source, error: InputError) -> None:
        self.error = error
        self.problem: str | None = f"{error} Until that is mended, {config.run.mode} only records."
        self._config, self._source = config, source
        self._checker = Background[bool]("protocol", LOOK_EVERY_S)

    def has_come(self) -> bool:
        if self._checker.take() is True:
            self.problem = None
        elif self.problem:
            self._checker.start(self._check)
        return self.problem is None

    def _check(self) -> bool:
        check_mode(self._config, self._source.rate_hz, self._source.channels)
        return True


def open_session(
    opened: Opened, progress: Progress, spare_place: Path | None, tolerant: bool
) -> tuple[Session, ProtocolWatch | None]:
    config, source, open_radio = opened
    watch = None
    try:
        if tolerant and MODES[config.run.mode].uses_protocol:
            check_mode(config, source.rate_hz, source.channels)
    except InputError as error:
        watch = ProtocolWatch(config, source, error)
        config = replace(config, run=replace(config.run, mode="record"))
        log.error("%s", watch.problem)
    session = Session(
        config,
        source,
        continues=progress.folder,
        lot=progress.lot,
        open_radio=open_radio,
        spare_place=spare_place,
        tolerant=tolerant,
    )
    if progress.is_paused and not watch:
        session.loop.mode.pause(True)
    if progress.interruption:
        session.history.add_past(Kind.RESUMED, progress.interruption)
        session.recorder.has_news = True
    return session, watch


def with_own_wav(config: Config, earlier_runs: int) -> Config:
    """A later run of one process must not write over the sound of an earlier one."""
    if not (config.audio.is_wav and earlier_runs):
        return config
    path = Path(config.audio.device)
    device = str(path.with_stem(f"{path.stem}-{earlier_runs + 1}"))
    return replace(config, audio=replace(config.audio, device=device))


def in_silence(config: Config, number: int) -> Config:
    """The settings for a wearable that the base does not follow, since there is one sound device."""
    for row in OUTPUTS:
        config = row.for_other_wearable(config, number)
    return replace(config, audio=replace(config.audio, device="none"))
