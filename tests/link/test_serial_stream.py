import contextlib
import os
import select
import termios
import time
from pathlib import Path

import numpy as np
import pytest

from appliance.errors import InputError
from appliance.link import serial_port
from appliance.link.serial_formats import P2
from appliance.link.serial_port import open_port
from appliance.link.serial_stream import SerialStream

PATIENCE_S = 30


def until(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.005)


@contextlib.contextmanager
def reading(path):
    file = os.open(path, os.O_RDWR | os.O_NOCTTY)
    try:
        yield file
    finally:
        os.close(file)


def take(file, size):
    data = b""
    while len(data) < size:
        assert select.select([file], [], [], PATIENCE_S)[0]
        data += os.read(file, size - len(data))
    return data


def p2_uv(data):
    """The first channel, as BrainBay scales it."""
    packets = np.frombuffer(data, np.uint8).reshape(-1, 17).astype(int)
    assert (packets[:, :3] == [0xA5, 0x5A, 2]).all()
    return (256 * packets[:, 4] + packets[:, 5]) * 1000 / 1024 - 500


@pytest.fixture
def link(tmp_path):
    return tmp_path / "eeg"


@pytest.mark.parametrize("rate_hz", [160, 250, 256, 1000])
def test_p2_has_256_packets_for_each_second_at_any_rate(link, rate_hz):
    sine_uv = 100 * np.sin(2 * np.pi * 10 * np.arange(rate_hz) / rate_hz)
    with contextlib.closing(SerialStream(link, P2(), rate_hz, 1)) as stream, reading(link) as file:
        for block in np.array_split(sine_uv[None], 10, axis=1):
            stream.put(block)
        got_uv = p2_uv(take(file, 200 * 17))
    assert stream.packets == 256
    assert got_uv[50:] == pytest.approx(100 * np.sin(2 * np.pi * 10 * np.arange(50, 200) / 256), abs=0.6)


def test_a_reader_that_stops_loses_whole_packets_and_then_reads_on(link):
    with contextlib.closing(SerialStream(link, P2(), 256, 1)) as stream, reading(link) as file:
        for _ in range(100):
            stream.put(np.zeros((1, 256)))
        until(lambda: stream.packets == 25_600)
        assert stream.dropped_packets > 20_000
        assert not p2_uv(take(file, 17 * (25_600 - stream.dropped_packets))).any()
        stream.put(np.full((1, 1), 250.0))
        assert p2_uv(take(file, 17)) == [250]


def test_a_new_reader_gets_nothing_that_the_last_one_left(link):
    with contextlib.closing(open_port(link, 57_600)) as port:
        assert port.write(b"early") is None
        with reading(link):
            assert port.write(b"stale") == 5
        assert port.write(b"unheard") is None
        with reading(link) as file:
            port.write(b"fresh")
            assert take(file, 5) == b"fresh"
    assert not link.is_symlink()


def test_an_existing_port_is_set_raw_and_passes_every_byte():
    master, slave = os.openpty()
    with contextlib.closing(open_port(Path(os.ttyname(slave)), 115_200)) as port:
        assert termios.tcgetattr(slave)[5] == termios.B115200
        port.write(bytes(range(256)))
        assert take(master, 256) == bytes(range(256))
        os.write(master, b"v")
        until(lambda: port.read() == b"v")
    os.close(master)
    os.close(slave)


def test_a_port_that_goes_is_opened_again_when_it_returns(link, monkeypatch, caplog):
    monkeypatch.setattr(serial_port, "REOPEN_EVERY_S", 0)
    first, second = os.openpty(), os.openpty()
    link.symlink_to(os.ttyname(first[1]))
    with contextlib.closing(open_port(link, 57_600)) as port:
        link.unlink()
        for file in first:
            os.close(file)
        assert (port.read(), port.read(), port.write(b"lost")) == (b"", b"", None)
        link.symlink_to(os.ttyname(second[1]))
        port.read()
        port.write(b"back")
        assert take(second[0], 4) == b"back"
    assert len(caplog.records) == 1
    assert link.is_symlink()
    for file in second:
        os.close(file)


def test_the_link_of_an_earlier_run_is_replaced_and_never_followed(link):
    earlier = open_port(link, 57_600)
    earlier_pty = link.resolve()
    with contextlib.closing(open_port(link, 57_600)):
        earlier.close()
        assert link.resolve() != earlier_pty
        assert link.exists()


def test_what_is_no_serial_port_is_refused_and_left_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    for name in ("notes", ".", "no/folder", "/dev/null"):
        with pytest.raises(InputError, match="Cannot open the serial port"):
            open_port(tmp_path / name, 57_600)
    assert (tmp_path / "notes").read_text() == "mine"


def test_a_port_that_is_not_plugged_in_is_waited_for_and_its_name_left_alone(tmp_path):
    (tmp_path / "dangling").symlink_to("nowhere")
    for path in (tmp_path / "dangling", Path("/dev/ttyPinealAbsent")):
        with contextlib.closing(open_port(path, 57_600)) as port:
            assert (str(path) in port.problem, port.write(b"lost"), path.exists()) == (True, None, False)
    assert (tmp_path / "dangling").readlink() == Path("nowhere")
