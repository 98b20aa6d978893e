"""Plays the unit's short sounds in turn: through a run's speaker, or one that is opened just for them."""

import contextlib
import queue
import threading
import time

from appliance.audio.cues import duration_s
from appliance.runtime.shared_speaker import speaker_for_cue
from appliance.runtime.supervisor.supervisor import Supervisor
from appliance.stream import Cue

_WAITING_CUES = 8
_PAUSE_S = 0.15


class CuePlayer:
    def __init__(self, supervisor: Supervisor) -> None:
        config = supervisor.config
        self._audio = config.audio
        self._supervisor = supervisor
        self._queue: queue.Queue[tuple[Cue, int] | None] = queue.Queue(_WAITING_CUES)
        self._on = config.unit.cues and config.audio.is_device
        self._thread = threading.Thread(target=self._work, name="cues", daemon=True)
        self._thread.start()

    def play(self, cue: Cue, times: int) -> None:
        """Never waits."""
        with contextlib.suppress(queue.Full):
            if self._on:
                self._queue.put_nowait((cue, times))

    @property
    def is_idle(self) -> bool:
        return not self._queue.unfinished_tasks

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join()

    def _work(self) -> None:
        while item := self._queue.get():
            cue, times = item
            with contextlib.ExitStack() as stack:
                stack.callback(self._queue.task_done)
                speaker = stack.enter_context(speaker_for_cue(self._audio, self._supervisor.volume))
                for _ in range(0 if speaker.problem else times):
                    speaker.cue(cue)
                    time.sleep(duration_s(cue) + _PAUSE_S)
