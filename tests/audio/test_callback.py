import time
from types import SimpleNamespace

import numpy as np
import pytest

from appliance.audio.callback import Callback, Feed
from appliance.audio.synth import Synth

BUFFER_S = 0.03


@pytest.mark.parametrize(
    ("current_s", "dac_s", "ahead_s"),
    [
        (5.0, 5.021, 0.021),
        (0.0, 0.0, BUFFER_S),
        (0.0, 1.7e9, BUFFER_S),
        (5.0, 4.0, BUFFER_S),
        (5.0, np.nan, BUFFER_S),
    ],
)
def test_times_come_from_the_driver_only_where_it_is_sane(monkeypatch, current_s, dac_s, ahead_s):
    feed = Feed()
    callback = Callback(Synth(48_000, 1.0, None), feed, BUFFER_S)
    feed.cues.append("rare")
    feed.latest = (1.0, 99.996)
    monkeypatch.setattr(time, "monotonic", lambda: 100.0)
    times = SimpleNamespace(currentTime=current_s, outputBufferDacTime=dac_s)
    callback(np.empty((480, 2), np.float32), 480, times, SimpleNamespace(output_underflow=False))
    assert list(feed.played) == [("rare", pytest.approx(100 + ahead_s))]
    assert feed.figures()["reward_to_dac_mean_s"] == pytest.approx(0.004 + ahead_s)
    assert feed.figures()["blocks_without_dac_time"] == (ahead_s == BUFFER_S)
