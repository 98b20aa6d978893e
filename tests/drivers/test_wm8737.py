import numpy as np
import pytest

from drivers.board import DeviceError
from drivers.sim.board import SimulatedBoard
from drivers.sim.wm8737 import Wm8737Model
from drivers.wm8737 import Wm8737


class Listener:
    """A board that only notes what is sent and how long is slept."""

    def __init__(self):
        self.events = []
        self.broken = False
        self.open_buses = 0

    def spi(self, bus, select, *, mode, speed_hz):
        self.opened = (bus, select, mode, speed_hz)
        self.open_buses += 1
        return self

    def transfer(self, data, hold_us=0):
        if self.broken:
            raise DeviceError("The bus is gone.")
        self.events.append(data.hex(" ").upper())

    def sleep(self, seconds):
        self.events.append(seconds)

    def close(self):
        self.open_buses -= 1


def sent(**settings):
    board = Listener()
    Wm8737(board, **settings).start()
    return board.events


def on_model(volts, mclk_hz=12_288_000, **settings):
    board = SimulatedBoard()
    model = Wm8737Model(board, lambda first, count: np.outer(volts, np.ones(count)), mclk_hz=mclk_hz)
    return board, model, Wm8737(board, mclk_hz=mclk_hz, **settings)


def test_start_up_resets_raises_the_references_waits_and_enables_the_interface_last():
    assert sent() == [
        *("1E 00", "14 0B", "0D 80", 0.5, "14 03"),
        *("04 03", "06 03", "01 C3", "03 C3"),
        *("0A 01", "0E 4A", "10 00", "0D FC", 0.05),
    ]


@pytest.mark.parametrize(("gain_db", "code"), [(-97, "01"), (-0.5, "C2"), (30, "FF")])
def test_both_gains_get_the_datasheets_code_with_the_update_bit(gain_db, code):
    assert {f"01 {code}", f"03 {code}"} <= set(sent(gain_db=gain_db))


def test_the_dc_input_is_the_fourth_and_has_no_bias():
    events = sent(path="input1-dc")
    assert events[5:8] == ["05 83", "07 83", "14 00"]


def test_the_dc_input_measures_a_level_on_input_1():
    board, model, chip = on_model([0.25, -0.5], path="input1-dc")
    chip.start()
    np.testing.assert_allclose(model.capture()[-1] / 2**31 * np.sqrt(2), [0.25, -0.5], atol=1e-6)
    assert board.violations == []


def test_the_acin_pins_are_cut_off_from_the_input_selector_and_the_preamp_bias_is_kept():
    assert "12 03" in sent(path="acin")


@pytest.mark.parametrize("gain_db", [-20, 0, 12.5, 30])
def test_a_steady_voltage_passes_with_the_gain_asked_for(gain_db):
    board, model, chip = on_model([0.02, -0.01], gain_db=gain_db)
    chip.start()
    board.sleep(1)
    volts = model.capture()[-1] / 2**31 * np.sqrt(2) / 10 ** (gain_db / 20)
    assert volts == pytest.approx([0.02, -0.01], rel=1e-3)
    assert board.violations == []


@pytest.mark.parametrize("wired", [1, 2, 3])
@pytest.mark.parametrize("chosen", [1, 2, 3])
def test_only_the_chosen_input_is_heard(wired, chosen):
    _, model, chip = on_model([0.1, 0.1], path=f"input{chosen}")
    model.wired_input = wired
    chip.start()
    assert list(model.capture()[-1] > 0) == [wired == chosen] * 2


@pytest.mark.parametrize("rate_hz", [16_000, 32_000, 48_000])
@pytest.mark.parametrize("mclk_hz", [12_000_000, 12_288_000, 18_432_000, 24_000_000, 24_576_000, 36_864_000])
def test_every_oscillator_gives_every_rate(mclk_hz, rate_hz):
    board, model, chip = on_model([0, 0], mclk_hz, rate_hz=rate_hz)
    chip.start()
    assert (model.rate_hz, board.violations) == (rate_hz, [])


@pytest.mark.parametrize(
    "settings",
    [{"gain_db": gain_db} for gain_db in (-97.5, 30.5, 0.3, np.nan)]
    + [{"rate_hz": 8000}, {"mclk_hz": 10**7}],
)
def test_what_the_chip_cannot_do_is_refused(settings):
    with pytest.raises(ValueError, match="WM8737"):
        Wm8737(Listener(), **settings)


def test_it_starts_again_whether_running_reset_or_stopped():
    board, model, chip = on_model([0.01, 0.01], gain_db=6)
    chip.start()
    first = model.capture()[-1]
    for upset in (lambda: None, model.brown_out, chip.stop):
        upset()
        chip.start()
        assert list(model.capture()[-1]) == list(first)
    chip.stop()
    assert (model.rate_hz, board.violations) == (None, [])


def test_stopping_closes_the_bus_even_when_it_is_broken_and_is_safe_at_any_point():
    board = Listener()
    chip = Wm8737(board, bus=1, select=2, speed_hz=100_000)
    chip.stop()
    assert board.events == []
    chip.start()
    board.broken = True
    chip.stop()
    chip.stop()
    assert (board.opened, board.open_buses) == ((1, 2, 0, 100_000), 0)
