import array
import termios

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from drivers import cyton

samples = st.lists(st.integers(-(2**23), 2**23 - 1), min_size=8, max_size=8)
sizes = st.lists(st.integers(1, 200), min_size=1)


def packet(counter, counts, footer=0xC0):
    values = b"".join(count.to_bytes(3, "big", signed=True) for count in counts)
    return bytes([0xA0, counter % 256]) + values + bytes(6) + bytes([footer])


def parsed(data, sizes):
    found, rest, is_in_step = [], b"", False
    while data:
        size, *others = sizes
        piece, data, sizes = data[:size], data[size:], [*others, size]
        counters, counts, rest, is_in_step = cyton.parse(rest + piece, is_in_step)
        assert len(rest) < 66
        found += zip(counters.tolist(), counts.T.tolist(), strict=True)
    return found


@given(st.lists(samples, min_size=2, max_size=20), st.integers(0, 255), st.integers(0xC0, 0xCF), sizes)
def test_packets_read_back_exactly_however_they_are_cut(values, first, footer, sizes):
    sent = [((first + number) % 256, counts) for number, counts in enumerate(values)]
    assert parsed(b"".join(packet(*each, footer) for each in sent), sizes) == sent


@given(st.integers(0, 999), st.binary(max_size=80), st.integers(0, 32), sizes)
def test_after_noise_or_a_torn_packet_it_gets_in_step_again(seed, noise, kept, sizes):
    values = np.random.default_rng(seed).integers(-(2**23), 2**23, (12, 8)).tolist()
    packets = [packet(*each) for each in enumerate(values)]
    found = parsed(b"".join([*packets[:5], packets[5][:kept], noise, *packets[6:]]), sizes)
    sent = list(enumerate(values))
    assert (found[:4], found[-5:]) == (sent[:4], sent[-5:])
    assert sum(each not in sent for each in found) <= 1


@given(st.integers(1, 32), sizes)
def test_an_offset_that_looks_like_a_footer_and_a_header_in_every_packet_does_not_mislead_it(skipped, sizes):
    counts = [0xC0, -0x600000, 0, 0, 0, 0, 0, 0]
    found = parsed(b"".join(packet(number, counts) for number in range(9))[skipped:], sizes)
    assert found == [(number, counts) for number in range(1, 9)]


@given(st.binary(max_size=500), sizes)
def test_any_bytes_are_taken(data, sizes):
    assert len(parsed(data, sizes)) <= len(data) // 33


def test_low_latency_is_asked_for_with_the_ports_other_settings_kept(monkeypatch):
    held, written = array.array("i", [4, 0, 0, 0, 0x40, 0, 0, 24_000_000]), []

    def ioctl(_, request, settings):
        if request == termios.TIOCGSERIAL:
            settings[:8] = held
        else:
            written.append((request, settings[:8].tolist()))

    monkeypatch.setattr(cyton.fcntl, "ioctl", ioctl)
    assert cyton.lower_latency(0)
    assert written == [(termios.TIOCSSERIAL, [4, 0, 0, 0, 0x40 | 1 << 13, 0, 0, 24_000_000])]
