"""A recording folder while it is written. docs/recordings.md gives its formats and guarantees."""

import contextlib
import errno
import logging
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path

from appliance import __version__
from appliance.errors import InputError, RunError
from appliance.storage import folders, manifest
from appliance.storage.bands_csv import BandsCsv
from appliance.storage.bdf import BdfWriter
from appliance.storage.card import FULL, Card
from appliance.storage.manifest import State
from appliance.stream import Annotation, Channel, Samples

log = logging.getLogger(__name__)

_NOT_THE_CARD = (errno.EMFILE, errno.ENFILE, errno.ENOMEM)


class Recording:
    """A folder's files, for one thread at a time.

    Any error while writing ends the files whole. After it, all but `fail` and `close` raise RunError.
    """

    def __init__(
        self,
        parent: Path,
        rate_hz: float,
        channels: Sequence[Channel],
        table_columns: Sequence[str],
        details: Mapping[str, object],
        now: datetime | None = None,
    ) -> None:
        """The folder is named after `now`, or else after the system's clock."""
        self._rate_hz = rate_hz
        self._names = [channel.name for channel in channels]
        self._details = manifest.as_json(details)
        self._state = State.RECORDING
        self._error: str | None = None
        self._closed = False
        try:
            with contextlib.ExitStack() as undo:
                self.folder = _make_folder(parent, now or datetime.now())
                undo.callback(shutil.rmtree, self.folder, ignore_errors=True)
                self._card = Card(self.folder, wait=True)
                undo.callback(self._card.close)
                self._bdf = BdfWriter(self._card, rate_hz, channels)
                self._save()
                self._table = BandsCsv(self._card, table_columns)
                self._card.sync_parent()
                undo.pop_all()
        except OSError as error:
            if error.errno in FULL:
                raise RunError(f"Cannot record in {parent}: the card is full. Free some space.") from error
            raise InputError(
                f"Cannot record in {parent}: {error.strerror}. Choose a folder that you can write to."
            ) from error

    def begin(self, start: datetime, details: Mapping[str, object] | None = None) -> None:
        """Set the local time of sample 0, before the first `append`."""
        with self._writing():
            self._details |= manifest.as_json(details or {})
            self._bdf.begin(start)
            self._table.sync()
            self._save()

    def append(self, samples: Samples) -> None:
        """Add (channel, sample) values. Those outside a channel's range are clipped and counted."""
        with self._writing():
            self._bdf.append(samples)

    def annotate(self, annotation: Annotation) -> None:
        """Add a marker or span, before or after its samples."""
        with self._writing():
            self._bdf.annotate(annotation)

    def extend_span(self, piece: Annotation) -> None:
        """Mark samples before they are appended. Pieces of one text that touch are stored as one span."""
        with self._writing():
            self._bdf.annotate(piece, extends=True)

    def add_rows(self, rows: Iterable[Sequence[float | str]]) -> None:
        with self._writing():
            self._table.add_rows(rows)

    def describe(self, details: Mapping[str, object]) -> None:
        """Merge `details` into recording.json, and put it and bands.csv on the card."""
        with self._writing():
            self._details |= manifest.as_json(details)
            self._table.sync()
            self._save()

    def sync(self, *, ahead: bool = False) -> None:
        """Put every whole record, with its annotations, on the card. `ahead` adds the later annotations."""
        with self._writing():
            self._bdf.sync(ahead=ahead)

    def fail(self, reason: str) -> None:
        """End the files whole after a fault of the caller's. It never raises, and `close` must still follow.

        A recording that has ended already keeps its state and its first error.
        """
        if not (self._closed or self._error):
            self._end_early(State.FAILED, reason or "No cause was given.")

    def close(self, details: Mapping[str, object] | None = None) -> None:
        """Write what is left and let go of the folder. Raises only for an error not raised before."""
        if self._closed:
            return
        try:
            if self._error:
                self._save_after_error(details or {})
                return
            with self._writing():
                self._details |= manifest.as_json(details or {})
                self._bdf.finish()
                self._bdf.close()
                self._table.sync()
                self._state = State.COMPLETE
                self._save()
        finally:
            self._closed = True
            self._card.close()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        if self._closed:
            raise ValueError("the recording is closed")
        if self._error:
            raise RunError(self._error)
        try:
            yield
        except BaseException as error:
            if not isinstance(error, OSError):
                state, cause = State.FAILED, f"{error!r}. This is no fault of the card"
            elif error.errno in _NOT_THE_CARD:
                state, cause = State.FAILED, f"{error.strerror}. This is no fault of the card"
            elif error.errno in FULL:
                state, cause = State.CARD_ERROR, "the card is full. Free some space"
            else:
                state, cause = State.CARD_ERROR, f"{error.strerror}. Check the card"
            seconds = self._bdf.samples / self._rate_hz
            self._end_early(
                state, f"Recording stopped after {seconds:.0f} s: {cause}; {self.folder} is kept."
            )
            if isinstance(error, OSError):
                raise RunError(self._error) from error
            raise

    def _end_early(self, state: State, reason: str) -> None:
        self._state, self._error = state, reason
        steps = [self._bdf.close, self._table.sync]
        if state is State.FAILED:  # The card still works, so it can take what is buffered.
            steps.insert(0, self._bdf.finish)
        for step in steps:
            with contextlib.suppress(Exception):
                step()
        self._save_after_error({})

    def _save_after_error(self, details: Mapping[str, object]) -> None:
        try:
            self._details |= manifest.as_json(details)
            self._save()
        except Exception as error:  # The first error is the one to raise.
            cause = error.strerror if isinstance(error, OSError) else repr(error)
            log.warning("Cannot update %s: %s.", self.folder / manifest.NAME, cause)

    def _save(self) -> None:
        bdf = self._bdf
        facts = {
            "format": manifest.FORMAT,
            "software_version": __version__,
            "state": self._state,
            "error": self._error,
            "start": bdf.start.isoformat() if bdf.start else None,
            "rate_hz": self._rate_hz,
            "samples": bdf.samples,
            "files": bdf.file_names,
            "channels": [
                {"name": name, "label": channel.name, "unit": channel.unit, "clipped": clipped}
                for name, channel, clipped in zip(self._names, bdf.channels, bdf.clipped, strict=True)
            ],
            "card": {"bytes_written": self._card.bytes_written, "syncs": self._card.syncs},
        }
        details = {key: value for key, value in self._details.items() if key not in facts}
        manifest.save(self._card, facts | details, reserve=self._state is State.RECORDING)


def _make_folder(parent: Path, now: datetime) -> Path:
    """The running number keeps names in order whatever the clock says."""
    with contextlib.suppress(FileExistsError):  # If it is a file, listing it gives the clearer error.
        parent.mkdir(parents=True)
    number = max(map(folders.running_number, parent.iterdir()), default=0)
    while True:
        number += 1
        folder = parent / f"{number:06}_{now:%Y-%m-%d_%H-%M-%S}"
        with contextlib.suppress(FileExistsError):  # Another run took the name first.
            folder.mkdir()
            return folder
