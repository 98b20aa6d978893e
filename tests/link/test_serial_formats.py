import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from appliance.link.serial_formats import P2, Cyton

CYTON_STEP_UV = 4.5e6 / 24 / 8_388_607


def column(*values):
    return np.array(values, float)[:, None]


def started():
    cyton = Cyton()
    cyton.answer(b"b")
    return cyton


def test_a_p2_packet_byte_by_byte():
    packet = P2().encode(column(0, 250, -250, 1e6, -1e6))
    assert packet == bytes.fromhex("a5 5a 02 00  0200 0300 0100 03ff 0000 0200  00")


def test_a_cyton_packet_byte_by_byte():
    packet = started().encode(column(1, -1, 0x123456, 1e9, -1e9, np.nan) * CYTON_STEP_UV)
    assert packet == bytes.fromhex(
        "a0 00  000001 ffffff 123456 7fffff 800000 000000 000000 000000  000000000000 c0"
    )


def test_the_counters_wrap_and_run_on_across_blocks():
    for wire, place in ((P2(), 3), (started(), 1)):
        sent = b"".join(wire.encode(np.zeros((8, count))) for count in (200, 0, 100))
        assert list(sent[place :: wire.packet_bytes]) == [n % 256 for n in range(300)]


def test_the_cyton_streams_only_from_b_until_s_or_v():
    cyton = Cyton()
    sizes = []
    for command in (b"", b"d", b"b", b"s", b"b", b"v"):
        cyton.answer(command)
        sizes.append(len(cyton.encode(column(0))))
    assert sizes == [0, 0, 33, 0, 33, 0]


def test_the_cyton_answers_v_and_d_but_puts_no_text_among_packets():
    assert Cyton().answer(b"v").endswith(b"$$$")
    assert Cyton().answer(b"d").endswith(b"$$$")
    assert started().answer(b"d") == b""


@given(st.binary())
def test_no_input_upsets_the_cyton(noise):
    cyton = Cyton()
    cyton.answer(noise + b"vb")
    assert cyton.encode(column(0))[:2] == b"\xa0\x00"
