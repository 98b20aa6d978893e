import struct
import sys
from contextlib import suppress

import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from appliance.errors import InputError
from appliance.storage.readers import open_signal, xdf
from appliance.stream import Annotation
from tests.storage.readers.reading import names, read

KEPT = np.delete(np.arange(1000), range(400, 450))
EEG = np.random.default_rng(8).normal(0, 0.02, (len(KEPT), 3)).astype("<f4")


def chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def stream(number, kind, rate_hz, labels, times_s, rows, offset_s=0.0):
    """A stream whose own clock is `offset_s` behind the recorder's."""
    is_text = isinstance(rows, list)
    described = "".join(f"<channel><label>{x}</label><unit>millivolts</unit></channel>" for x in labels)
    head = (
        f"<info><name>s{number}</name><type>{kind}</type><nominal_srate>{rate_hz}</nominal_srate>"
        f"<channel_count>{len(labels) or 1}</channel_count><desc><channels>{described}</channels></desc>"
        f"<channel_format>{'string' if is_text else 'float32'}</channel_format></info>"
    )
    samples = b"".join(
        struct.pack("<Bd", 8, time_s - offset_s) + (bytes([1, len(row)]) + row if is_text else row.tobytes())
        for time_s, row in zip(times_s, rows, strict=True)
    )
    own = struct.pack("<I", number)
    clock = chunk(4, own + struct.pack("<dd", 100 - offset_s, offset_s))
    return chunk(2, own + head.encode()) + chunk(3, own + struct.pack("<BI", 4, len(rows)) + samples) + clock


CONTENT = (
    b"XDF:"
    + chunk(1, b"<info><version>1.0</version></info>")
    + stream(1, "Markers", 0, [], [90, 101, 103], [b"early", b"open", "fermé".encode()], offset_s=30)
    + stream(2, "Audio", 500, ["mic"], 100 + np.arange(50) / 500, EEG[:50, :1])
    + stream(3, "EEG", 250, ["Oz", "Pz", "AUX"], 100 + KEPT / 250, EEG, offset_s=-7)
    + stream(4, "Markers", 0, ["code"], [102], np.array([[7]], "<f4"))
    + stream(5, "Gaze", 0, ["x", "y"], [101.5, 101.6], EEG[:2, :2])
)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "lab.xdf").write_bytes(CONTENT)
    return tmp_path / "lab.xdf"


def test_the_eeg_stream_comes_with_its_gaps_and_the_markers_of_the_others(path):
    signal, samples, annotations = read(path)
    assert (signal.rate_hz, names(signal), signal.length) == (250, ["Oz", "Pz"], 1000)
    assert_array_equal(np.flatnonzero(~np.isnan(samples[0])), KEPT)
    assert_allclose(samples[:, KEPT], pyxdf.load_xdf(path)[0][2]["time_series"].T[:2] * 1000, rtol=1e-6)
    assert annotations == [Annotation(250, "open"), Annotation(500, "7"), Annotation(750, "fermé")]


def test_another_stream_is_chosen_by_its_channels(path):
    assert read(path, "mic")[0].rate_hz == 500
    with pytest.raises(InputError, match="different streams"):
        read(path, "mic", "Oz")


def test_a_missing_library_and_too_large_a_file_are_named(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyxdf", None)
    with pytest.raises(InputError, match=r"pineal-eeg\[xdf\]"):
        open_signal(path)
    monkeypatch.setattr(xdf, "MAX_XDF_BYTES", 1000)
    with pytest.raises(InputError, match="XDF file of over"):
        open_signal(path)


def test_a_file_with_a_damaged_end_gets_one_plain_warning(path, caplog):
    path.write_bytes(CONTENT + b"\7" * 9)
    assert open_signal(path).length == 1000
    assert {record.name.partition(".")[0] for record in caplog.records} == {"appliance"}
    assert caplog.text.count("damaged or cut short") == 1


def test_a_chunk_that_claims_billions_of_samples_allocates_nothing(path):
    path.write_bytes(CONTENT.replace(struct.pack("<IBI", 1, 4, 3), struct.pack("<IBI", 1, 4, 2**31)))
    with pytest.raises(InputError, match="claims more samples"):
        open_signal(path)


@given(at=st.integers(4, 2400), byte=st.sampled_from(b"\0\1\x7f\xff-9e"), cut=st.sampled_from([0, 60, 9000]))
def test_a_damaged_file_is_read_or_refused_and_never_crashes(path, at, byte, cut):
    content = bytearray(CONTENT[: len(CONTENT) - cut])
    content[at] = byte
    path.write_bytes(content)
    with suppress(InputError):
        assert next(open_signal(path).blocks()).start == 0
