import importlib.util
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import muse

UUIDS = list(muse.ELECTRODES.values())[:4]
packets = st.binary(min_size=20, max_size=20)


@pytest.fixture(scope="module")
def muselsl():
    """Its decoder alone. The package's own first file would import pandas, scikit-learn and seaborn."""
    if not (spec := importlib.util.find_spec("muselsl")):
        pytest.skip("needs: pip install --no-deps muselsl")
    sys.modules["muselsl"] = importlib.util.module_from_spec(spec)
    theirs = importlib.import_module("muselsl.muse")
    return theirs.Muse(None, backend="bleak"), theirs


@given(packets)
def test_muselsl_decodes_any_packet_alike(muselsl, packet):
    theirs, told = muselsl[0], []
    counter, samples_uv = theirs._unpack_eeg_channel(packet)
    ((our_counter, ours_uv),) = muse.Assembler(UUIDS[:1]).add(UUIDS[0], packet)
    assert (our_counter, ours_uv[0].tolist()) == (counter, samples_uv.tolist())
    theirs.callback_telemetry = lambda _, percent, *__: told.append(percent)
    theirs._handle_telemetry(26, packet)
    assert muse.parse_battery_percent(packet) == min(told[0], 100)


def test_muselsl_has_the_same_characteristics_and_commands(muselsl, monkeypatch):
    (theirs, constants), written = muselsl, []
    names = ["STREAM_TOGGLE", "TELEMETRY", "TP9", "AF7", "AF8", "TP10", "RIGHTAUX"]
    ours = [muse.CONTROL, muse.TELEMETRY, *muse.ELECTRODES.values()]
    assert [getattr(constants, f"MUSE_GATT_ATTR_{name}") for name in names] == ours
    monkeypatch.setattr(theirs, "_write_cmd", lambda command: written.append(bytes(command)))
    for send in (theirs.stop, theirs.select_preset, theirs.resume, theirs.keep_alive):
        send()
    assert written == [
        muse.command(each) for each in (muse.HALT, muse.WITHOUT_AUX, muse.START, muse.KEEP_ALIVE)
    ]


@given(st.lists(st.tuples(st.sampled_from(UUIDS), packets | st.binary(max_size=30))))
def test_any_packets_are_taken_and_few_are_kept(sent):
    assembler = muse.Assembler(UUIDS)
    for uuid, packet in sent:
        muse.parse_battery_percent(packet)
        assert all(np.nanmax(np.abs(uv)) <= 1000 for _, uv in assembler.add(uuid, packet))
        assert len(assembler._open) <= 4


@given(st.integers(0, 999), st.sampled_from([0, 65_520]), st.sampled_from([0, 0.1, 0.6]))
def test_packets_that_are_shuffled_or_lost_are_joined_in_order_across_the_counters_end(seed, first, loss):
    rng, assembler, done = np.random.default_rng(seed), muse.Assembler(UUIDS), []
    has_come = rng.random((30, 4)) >= loss
    has_come[-1] = True
    lags = rng.uniform(0, 2, 4)
    for number, row in sorted(np.argwhere(has_come).tolist(), key=lambda each: each[0] + lags[each[1]]):
        digits = f"{(first + number) % 65536:04x}" + f"{2048 + 4 * number + row:03x}" * 12
        done += assembler.add(UUIDS[row], bytes.fromhex(digits))
    numbers = np.flatnonzero(has_come.any(axis=1))
    assert [counter for counter, _ in done] == ((first + numbers) % 65536).tolist()
    wanted_uv = np.where(has_come, np.arange(120).reshape(30, 4) * 1000 / 2048, np.nan)[numbers]
    assert np.array_equal([uv[:, 11] for _, uv in done], wanted_uv, equal_nan=True)
