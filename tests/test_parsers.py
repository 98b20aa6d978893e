"""Whatever a small parser is given, it returns a value or refuses in its own way."""

import json
import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from appliance.analysis.report.about import read_about
from appliance.config.load import load_config
from appliance.config.protocol import SHIPPED, load_protocol
from appliance.config.quantity import quantity
from appliance.config.schema import Config, Feedback
from appliance.errors import InputError
from appliance.link.frames import FrameError
from appliance.link.keys import read_key_file
from appliance.link.notes import parse_note
from appliance.runtime.study import unblind
from appliance.storage import manifest
from appliance.storage.readers import open_signal
from appliance.storage.recover import recover
from appliance.stream import Annotation
from appliance.web.overview import overview_of
from tests.storage.recorded import RATE, begin, signal

VALUES = [
    "0",
    "-1",
    "1e999",
    "nan",
    "inf",
    "9" * 30,
    "true",
    '""',
    "x",
    "[]",
    "[1,2]",
    "[[]]",
    "{}",
    "07:32:00",
]
PIECES = [piece.encode() for piece in (*VALUES, *"=.,\"'[]{}#\\\n\0µ")] + [b"\xff", b"\x14"]
KEYS = [
    f"{section}.{key}"
    for section in Config.__struct_fields__
    for key in getattr(getattr(Config(), section), "__struct_fields__", ())
]
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["name", "label", "seal"]), inner)
    ),
    max_leaves=4,
)


@st.composite
def damaged(draw, content):
    for at, cut, piece in draw(
        st.lists(
            st.tuples(st.integers(0, len(content)), st.integers(0, 4), st.sampled_from(PIECES)), max_size=4
        )
    ):
        content = content[:at] + piece + content[at + cut :]
    return content


@pytest.fixture
def folder(tmp_path):
    recording = begin(tmp_path)
    recording.append(signal(0, 2 * RATE))
    recording.annotate(Annotation(5, "eyes closed"))
    recording.close()
    return recording.folder


@settings(max_examples=100)
@given(key=st.sampled_from(KEYS), value=st.sampled_from(VALUES) | st.text(max_size=5))
def test_any_setting_is_taken_or_refused(key, value):
    with suppress(InputError):
        assert isinstance(load_config(settings=[f"{key}={value}"]), Config)


@settings(max_examples=100)
@given(damaged(b'[run]\nmode = "sleep"\n[clean]\nmains = 50\n[input]\nchannels = ["Oz"] # one\n'))
def test_a_damaged_config_is_taken_or_refused(tmp_path, content):
    (tmp_path / "pineal.toml").write_bytes(content)
    with suppress(InputError):
        assert isinstance(load_config([tmp_path / "pineal.toml"]), Config)


@settings(max_examples=100)
@given(damaged((SHIPPED / "smr.toml").read_bytes()))
def test_a_damaged_protocol_is_taken_or_refused(tmp_path, content):
    (tmp_path / "own.toml").write_bytes(content)
    with suppress(InputError):
        assert load_protocol(Feedback(protocol=str(tmp_path / "own.toml"))).reward


@given(
    value=st.floats(1e-3, 999),
    prefix=st.sampled_from([("p", 1e-12), ("n", 1e-9), ("µ", 1e-6), ("", 1), (" k", 1e3), ("M", 1e6)]),
    unit=st.sampled_from(["", "F", "Ω", " ohms"]),
)
def test_a_quantity_reads_back(value, prefix, unit):
    assert quantity(f"{value}{prefix[0]}{unit}") == value * prefix[1]


@given(st.text("019.e-+kMnFΩ ", max_size=8))
def test_any_quantity_is_positive_or_refused(text):
    with suppress(InputError):
        assert 0 < quantity(text) < math.inf


@given(damaged(b"0f" * 32 + b"\n"))
def test_a_damaged_key_is_whole_or_refused(tmp_path, content):
    (tmp_path / "key").write_bytes(content)
    with suppress(InputError):
        assert len(read_key_file(tmp_path / "key")) == 32


@given(JSON)
def test_json_of_another_shape_is_no_radio_note(value):
    with pytest.raises(FrameError):
        parse_note(json.dumps(value).encode())


@given(st.lists(st.lists(st.sampled_from([*VALUES, "2.5"]), max_size=3), max_size=9))
def test_any_rows_of_bands_give_finite_points(rows):
    overview = overview_of(iter([["time (s)", "Oz alpha (uV^2)"], *rows]))
    assert all(map(math.isfinite, overview["times_s"] + overview["bands"]["alpha"]))


@settings(max_examples=60)
@given(key=st.sampled_from(["channels", "feedback", "config", "start", "rate_hz", "state"]), value=JSON)
def test_no_value_in_the_manifest_keeps_a_recording_from_opening(folder, key, value):
    (folder / manifest.NAME).write_text(json.dumps({"format": 1, key: value}))
    assert open_signal(folder).length == 2 * RATE
    assert read_about(folder).name == folder.name
    with suppress(InputError):
        assert unblind(folder, None) in ("real", "sham")


@pytest.mark.parametrize(
    ("content", "cause"), [(b"[" * 99_999, "nested"), (b" " * 5_000_000, "4 MB")], ids=["deep", "large"]
)
def test_a_manifest_past_the_limits_is_left_aside(folder, caplog, content, cause):
    (folder / manifest.NAME).write_bytes(content)
    read_about(folder)
    assert cause in caplog.text
    assert open_signal(folder).length == 2 * RATE
    assert recover(folder).set_aside


@given(st.data())
def test_a_damaged_recording_is_recovered_or_refused(folder, tmp_path_factory, data):
    copy = tmp_path_factory.mktemp("damaged")
    content = bytearray((folder / "recording.bdf").read_bytes())
    places = st.integers(176, 256) | st.integers(0, len(content) - 1)
    for at, byte in data.draw(st.dictionaries(places, st.sampled_from(b"\0\x14 +-.09e"), max_size=4)).items():
        content[at] = byte
    (copy / "recording.bdf").write_bytes(content)
    with suppress(InputError):
        first = recover(copy)
        assert recover(copy).samples == first.samples
