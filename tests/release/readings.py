"""Every reading. Each takes a copy of a release's card, and gives JSON values."""

import json

from tests.release import interface, live, stored
from tests.release.card import released_card

READINGS = {
    reading.__name__: reading
    for reading in (
        interface.commands,
        interface.config_defaults,
        interface.config_values,
        interface.config_files,
        interface.protocols,
        stored.signals,
        stored.band_powers,
        stored.analyses,
        stored.split_night,
        stored.recovery,
        stored.unblinding,
        stored.new_runs,
        stored.reinstalling,
        stored.uninstalling,
        stored.radio_frames,
        live.resumed_job,
        live.unit_control,
        live.run_control,
        live.base_control,
        live.page,
    )
}


def read(release, name):
    with released_card(release) as card:
        return json.loads(card.as_on_a_unit(json.dumps(READINGS[name](card))))
