"""Changes recordings for a client. Its own thread does the writing, since a card can stall."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path

from appliance.errors import InputError, RunError
from appliance.runtime.supervisor.supervisor import Supervisor
from appliance.storage import folders, note

_WAIT_S = 20.0
_changing = threading.Lock()  # Or a note could make the folder anew that is being deleted.


def set_note(supervisor: Supervisor, name: str, text: str) -> str:
    """Gives the note as it was stored."""
    with _folder(supervisor, name) as folder:
        note.save(folder, text)
        return note.load(folder)


def delete(supervisor: Supervisor, name: str) -> None:
    with _folder(supervisor, name) as folder:
        if name in supervisor.call(lambda: _under_way(supervisor)):
            raise InputError("This recording belongs to the run under way. Stop the run first.")
        if (donor := supervisor.config.feedback.sham) and Path(donor).resolve().is_relative_to(
            folder.resolve()
        ):
            raise InputError("The sham plays this recording, so no feedback could start without it.")
        folders.delete(folder)


def _under_way(supervisor: Supervisor) -> set[str]:
    """Also the folders that a run has left after a fault, or waits to go on from."""
    job, recorders = supervisor.job, [session.recorder for session in supervisor.sessions.values()]
    found = [*job.open_folders.values()] if job else []
    found += [folder.name for recorder in recorders for folder in recorder.folders]
    found += [recorder.continues for recorder in recorders if recorder.continues]
    return {Path(folder).name for folder in found}


@contextlib.contextmanager
def _folder(supervisor: Supervisor, name: str) -> Iterator[Path]:
    if not _changing.acquire(timeout=_WAIT_S):
        raise RunError("The card is still busy with another change. Try again in a moment.")
    try:
        if not (folder := folders.find(supervisor.resources.places, name)):
            raise InputError("There is no such recording.")
        yield folder
    except OSError as error:
        raise RunError(f"Cannot change {name}: {error.strerror}.") from None
    finally:
        _changing.release()
