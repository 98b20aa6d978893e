import hashlib
import hmac
import math
import stat

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher as BlockCipher
from cryptography.hazmat.primitives.ciphers import algorithms, modes
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from appliance.errors import InputError
from appliance.link.base_station import Peer
from appliance.link.frames import (
    NUMBERS,
    Contact,
    FrameError,
    Kind,
    Order,
    Receipt,
    Status,
    Verb,
    check_capacity,
    header,
    pack_piece,
    parse_header,
    parse_piece,
)
from appliance.link.keys import Keys, make_key_file, read_key_file
from appliance.link.notes import parse_note
from appliance.stream import Grade
from tests.link.star import KEY

bodies = st.binary(max_size=24)
numbers = st.integers(0, 20) | st.integers(0, NUMBERS - 1)


def linked():
    peer, keys = Peer(KEY, 1), Keys(KEY, 1)
    hello = keys.hello(b"12345678")
    peer.hear(hello, 0.0)
    welcome = peer.reply(76)
    cipher = keys.cipher(hello, welcome)
    peer.hear(cipher.seal(Kind.STATUS, 0, Status(0, None, None).pack()), 0.0)
    return peer, cipher, hello, welcome


def test_bodies_are_laid_out_as_documented():
    assert header(Kind.SAMPLES, 258).hex() == "40000102"
    assert pack_piece([-(2**23), -1, 0, 1, 2**23 - 1, 2, 3, 4]).hex(" ", 3) == (
        "800000 ffffff 000000 000001 7fffff 000002 000003 000004"
    )
    assert pack_piece([math.nan, -2, 5]).hex() == "0306" + "fffffe000005"
    assert Status(7, 50, Contact(1, Grade.OFF, (1.0,))).pack().hex() == "00000007" + "320102" + "3f800000"
    assert Receipt(1, 2, 3, 76, Order(4, Verb.SET, 12.0, 500.0)).pack().hex() == (
        "00000001" + "02" + "00000003" + "4c" + "00000004" + "03" + "41400000" + "43fa0000"
    )


def test_a_frame_opens_by_the_documented_recipe_with_ccm_built_from_plain_aes():
    _, cipher, hello, welcome = linked()
    own = hmac.digest(KEY, b"wearable\x01", hashlib.sha256)
    assert hello[24:] == hmac.digest(own, b"proof" + hello[:24], hashlib.sha256)[:8]
    assert welcome[16:] == hmac.digest(own, b"proof" + hello + welcome[:16], hashlib.sha256)[:8]
    aes = algorithms.AES(hmac.digest(own, b"link" + hello + welcome, hashlib.sha256)[:16])
    body = bytes(range(24))
    frame = cipher.seal(Kind.SAMPLES, 258, body)
    nonce = frame[:4] + bytes(9)
    mac = (
        BlockCipher(aes, modes.CBC(bytes(16)))
        .encryptor()
        .update(b"\x09" + nonce + b"\0\x18" + body + bytes(8))
    )
    stream = BlockCipher(aes, modes.CTR(b"\x01" + nonce + b"\0\0")).encryptor().update(mac[-16:] + body)
    assert frame[4:] == stream[16:] + stream[:4]
    assert len(frame) == 32


def test_a_frame_number_never_wraps():
    with pytest.raises(OverflowError):
        header(Kind.SAMPLES, NUMBERS)


@settings(max_examples=200)
@given(st.lists(st.integers(-(2**23), 2**23 - 1) | st.just(math.nan), min_size=1, max_size=8))
def test_any_piece_fits_and_reads_back(counts):
    assert len(pack_piece(counts)) <= 24
    assert_array_equal(parse_piece(pack_piece(counts)), counts)


@settings(max_examples=500)
@given(st.binary(max_size=32))
def test_any_bytes_parse_or_are_refused(data):
    for parse in (parse_header, parse_piece, Status.parse, Receipt.parse, parse_note):
        try:
            assert parse(data) is not None
        except FrameError:
            continue


@settings(max_examples=300)
@given(st.binary(max_size=32))
def test_no_frame_made_without_the_key_is_taken(frame):
    peer = linked()[0]
    with pytest.raises(FrameError):
        peer.hear(frame, 9.0)
    assert (peer.heard_s, peer.inbox.live_end) == (0.0, 0)


def test_no_flipped_bit_passes():
    peer, cipher, _, _ = linked()
    frame = int.from_bytes(cipher.seal(Kind.SAMPLES, 0, bytes(24)))
    for bit in range(256):
        with pytest.raises(FrameError):
            peer.hear((frame ^ 1 << bit).to_bytes(32), 9.0)


@settings(max_examples=200)
@given(st.lists(st.tuples(st.sampled_from(Kind), numbers, bodies | bodies.map(lambda b: b[:23] + b"\n"))))
def test_nonsense_under_the_right_key_leaves_the_base_answering(frames):
    peer, cipher, _, _ = linked()
    for frame in frames:
        try:
            peer.hear(cipher.seal(*frame), 0.0)
        except FrameError:
            continue
    assert Receipt.parse(cipher.open(peer.reply(76))).channel == 76


@pytest.mark.parametrize(
    "line",
    [
        b'{"note":"description","rate_hz":250,"channels":[]}',
        b'{"note":"description","rate_hz":250,"channels":[{"name":"a","physical_min":1,"physical_max":1}]}',
        b'{"note":"marker","serial":0,"start":0,"text":"\xff"}',
        b"[" * 16_000,
    ],
    ids=["no channels", "no range", "not text", "deep"],
)
def test_a_bad_note_is_refused(line):
    with pytest.raises(FrameError):
        parse_note(line)


def test_too_much_for_the_link_is_refused_with_the_figures():
    check_capacity(8, 500)
    with pytest.raises(InputError, match=r"5 × 1000 samples/s need 625 .* carries 500"):
        check_capacity(5, 1000)


def test_a_key_is_private_random_and_never_written_over(tmp_path):
    first, second = tmp_path / "new" / "a.key", tmp_path / "b.key"
    assert make_key_file(first)
    assert make_key_file(second)
    key = read_key_file(first)
    assert not make_key_file(first)
    assert read_key_file(first) == key != read_key_file(second)
    assert stat.S_IMODE(first.stat().st_mode) == 0o600


@pytest.mark.parametrize("content", [b"", b"00" * 31, b"zz" * 32, b"\xff" * 64])
def test_a_damaged_key_is_refused_and_kept(tmp_path, content):
    (path := tmp_path / "radio.key").write_bytes(content)
    with pytest.raises(InputError, match="not a radio key"):
        make_key_file(path)
    assert path.read_bytes() == content
