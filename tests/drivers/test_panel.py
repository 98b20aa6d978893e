import math
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.board import DeviceError
from drivers.panel import Button, Led
from drivers.sim.board import SimulatedBoard

PIN = 5


@pytest.fixture
def board():
    return SimulatedBoard()


def move(board, *, down, stay_s, bounces=0):
    for _ in range(bounces):
        for level in (not down, down):
            board.drive(PIN, level)
            board.sleep(0.001)
    board.drive(PIN, not down)
    board.sleep(stay_s)


@pytest.mark.parametrize("bounces", [0, 4])
def test_a_press_between_two_polls_is_told_once(board, bounces):
    button = Button(board, PIN)
    assert button.poll() is None
    move(board, down=True, stay_s=0.05, bounces=bounces)
    move(board, down=False, stay_s=0.03, bounces=bounces)
    assert [button.poll(), button.poll(1)] == ["short", None]


def test_a_long_press_fires_at_two_seconds_while_held_and_not_again(board):
    button = Button(board, PIN)
    move(board, down=True, stay_s=0)
    assert button.poll(10) == "long"
    assert board.now_s() == pytest.approx(2, abs=0.03)
    assert button.poll(5) is None
    move(board, down=False, stay_s=0.1, bounces=3)
    assert button.poll(1) is None


def test_a_spike_is_no_press_and_does_not_end_one(board):
    button = Button(board, PIN)
    move(board, down=True, stay_s=0.005)
    assert button.poll() is None
    move(board, down=False, stay_s=0.1)
    assert button.poll() is None
    move(board, down=True, stay_s=1)
    move(board, down=False, stay_s=0.005)
    move(board, down=True, stay_s=1.1)
    assert [button.poll(), button.poll()] == ["long", None]


def test_the_press_that_switched_the_unit_on_is_ignored(board):
    move(board, down=True, stay_s=0)
    button = Button(board, PIN)
    assert button.poll(5) is None
    move(board, down=False, stay_s=0.1)
    assert button.poll() is None


def test_a_release_whose_edge_is_lost_does_not_become_a_long_press(board):
    button = Button(board, PIN)
    move(board, down=True, stay_s=0.1)
    assert button.poll() is None
    move(board, down=False, stay_s=0.1)
    board.lines[PIN].edges_s.clear()
    assert [button.poll(5), button.poll(5)] == ["short", None]


def test_a_poll_waits_no_longer_than_told(board):
    assert Button(board, PIN).poll(0.5) is None
    assert board.now_s() == pytest.approx(0.5)


@given(
    st.lists(st.tuples(st.integers(30, 1900) | st.integers(2050, 2500), st.integers(0, 4)), max_size=4),
    st.sampled_from([7, 100, 5000]),
)
def test_presses_do_not_depend_on_how_often_it_is_polled(presses, poll_ms):
    board = SimulatedBoard()
    button, told, levels = Button(board, PIN), [], []
    for held_ms, bounces in presses:
        levels += [False, True] * bounces + [False] * held_ms + [True, False] * bounces + [True] * 30
    for now_ms, high in enumerate(levels):
        board.drive(PIN, high)
        board.sleep(0.001)
        if now_ms % poll_ms == 0:
            told.append(button.poll())
    told += iter(button.poll, None)
    assert list(filter(None, told)) == ["long" if held_ms > 2000 else "short" for held_ms, _ in presses]


def test_a_press_arrives_through_the_real_gpio_library(kernel, process, pi):
    button = process.call(Button, pi, PIN)
    kernel.world.drive(PIN, False)
    assert button.poll(0.2) is None
    kernel.world.drive(PIN, True)
    assert button.poll(5) == "short"
    button.close()
    assert kernel.held() == {}


def test_closing_a_button_ends_an_endless_poll(process, pi):
    button = process.call(Button, pi, PIN)
    (closing := threading.Timer(0.05, button.close)).start()
    with pytest.raises(DeviceError, match="closed"):
        button.poll(math.inf)
    closing.join()


def test_a_pattern_repeats_without_drift(board):
    led, pattern = Led(board, PIN), (0.1, 0.2, 0.1, 1.3)
    board.sleep(12_345.678)
    led.show(pattern)
    for step in range(4000):
        wait_s = led.tick()
        assert board.level(PIN) is (step % 2 == 0)
        assert wait_s == pytest.approx(pattern[step % 4], abs=1e-5)
        board.sleep(wait_s)


def test_the_same_pattern_keeps_its_rhythm_and_a_new_one_starts_lit(board):
    led = Led(board, PIN)
    led.show([0.1, 0.9])
    board.sleep(7.5)
    led.show((0.1, 0.9))
    assert (led.tick(), board.level(PIN)) == (pytest.approx(0.5), False)
    led.show([0.3, 0.3])
    assert (board.level(PIN), led.tick()) == (True, pytest.approx(0.3))


@pytest.mark.parametrize(
    ("pattern", "lit"), [((), False), ((0, 1), False), ((0, 0), False), ((1,), True), ((1, 0), True)]
)
def test_a_steady_pattern_needs_no_more_ticks(board, pattern, lit):
    led = Led(board, PIN)
    led.show((1, 1))
    led.show(pattern)
    assert (led.tick(), board.level(PIN)) == (math.inf, lit)


@pytest.mark.parametrize("seconds", [-1, math.nan, math.inf])
def test_a_pattern_holds_only_durations(board, seconds):
    with pytest.raises(ValueError, match="durations"):
        Led(board, PIN).show((1, seconds))


def test_a_closed_led_is_dark_and_its_pin_free(board):
    led = Led(board, PIN)
    led.show((1,))
    led.close()
    assert not board.level(PIN)
    board.output(PIN)
