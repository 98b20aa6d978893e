"""Puts a supervisor together with the role that the config names."""

import contextlib
import secrets
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeVar

from appliance.config.radio import Radio
from appliance.config.schema import Config
from appliance.config.words import load_words
from appliance.link.base_station import BaseStation
from appliance.link.keys import KEY_BYTES
from appliance.link.radio_end import RadioEnd
from appliance.link.wearable import Wearable
from appliance.runtime.radio.receiver import Receiver
from appliance.runtime.radio.setup import radio_board, radio_key
from appliance.runtime.radio.transmitter import Transmitter
from appliance.runtime.supervisor.controls import Controls
from appliance.runtime.supervisor.resources import ResourceMonitor
from appliance.runtime.supervisor.role import Role
from appliance.runtime.supervisor.slot import Slot
from appliance.runtime.supervisor.store import JobStore
from appliance.runtime.supervisor.supervisor import Supervisor
from drivers.board import Board

End = TypeVar("End", bound=RadioEnd)


@contextlib.contextmanager
def open_supervisor(
    config: Config,
    store: JobStore | None = None,
    spare_place: Path | None = None,
    on_ended: Callable[[Slot], None] = lambda slot: None,
) -> Iterator[Supervisor]:
    """By hand, with no store, a missing radio or key is an error, as are bad words. The service waits."""

    def radio_end(kind: Callable[[Board, Radio, bytes], End], board: Board) -> End:
        end = kind(board, config.radio, secrets.token_bytes(KEY_BYTES))
        end.await_key(partial(radio_key, config))
        if not store:
            end.require_chip()
        return end

    if not store and config.run.mode == "kiosk":
        load_words(config.kiosk.words)
    resources = ResourceMonitor(config, spare_place)
    if not config.uses_radio:
        yield Supervisor(config, Role(), resources, store, on_ended)
        return
    with radio_board(config) as board:
        role = (
            Receiver(radio_end(BaseStation, board))
            if config.run.source == "radio"
            else Transmitter(board, radio_end(Wearable, board))
        )
        supervisor = Supervisor(config, role, resources, store, on_ended)
        with role.on_air(Controls(supervisor)):
            yield supervisor
