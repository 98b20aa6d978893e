"""The netlist and the parts list on the two-part sensor's page, in ngspice."""

import re

import numpy as np
import pytest

from appliance.sensors.catalog import part_values
from appliance.sensors.two_part.response import response
from tests.sensors.accuracy import BOARDS, Case, simulate
from tests.sensors.two_part_netlist import NETLIST, PAGE, error_on_a_head, netlist
from tests.signals import rms
from tests.system.ngspice import ngspice

both_boards = pytest.mark.parametrize("board", BOARDS)


def test_the_netlist_runs_with_its_own_analysis():
    circuit, analysis = re.fullmatch(r"(.*)\.control\n(.*)quit\n\.endc\n\.end\n", NETLIST, re.DOTALL).groups()
    hz, gain = ngspice(circuit, analysis, "vm(v2)")
    assert np.interp(1, hz, gain) == pytest.approx(5000 / 108, rel=0.02)


def test_the_parts_list_gives_the_values_of_the_config():
    listed = {board: {} for board in BOARDS}
    for keys, wide, thesis in re.findall(r"(?m)^\| (`\w+`(?:, `\w+`)?) \| ([\d., ]+) \| ([\d., ]+) \|", PAGE):
        for board, values in (("wide", wide), ("thesis", thesis)):
            listed[board] |= zip(re.findall(r"\w+", keys), map(float, values.split(",")), strict=True)
    assert listed == {board: part_values(parts) for board, parts in BOARDS.items()}


@both_boards
def test_the_response_is_that_of_ngspice(board):
    for channel, ohm in enumerate((10e6, 5e6)):
        hz, real, imaginary = ngspice(
            netlist(board, real=0, r2="5meg"), "ac dec 10 0.01 100", f"v(v{channel + 1})"
        )
        ours = response(BOARDS[board], hz, (ohm, 0.01 / ohm))[channel]
        assert ours == pytest.approx(real + 1j * imaginary, rel=0.005)


def test_halves_that_move_apart_come_out_as_in_ngspice():
    ohm, volts = "(10meg*2^sin(2*time))", "1e-4*exp(-((time-2)/0.6)^2)*(sin(20*time)+sin(70*time))"
    text = netlist("wide", real=0).replace("Vscalp scalp 0 dc 0 ac 1", f"Bscalp scalp 0 v={volts}")
    text = text.replace("half2 {r2}", f"half2 r={{{ohm}}}").replace("half2 {rc/r2}", f"half2 c={{rc/{ohm}}}")
    times_s = np.arange(1000) / 250
    scalp_uv = 100 * np.exp(-(((times_s - 2) / 0.6) ** 2)) * (np.sin(20 * times_s) + np.sin(70 * times_s))
    moving = Case(lambda s: np.full_like(s, 1e7), noise=0, mismatch=lambda s: 2 ** np.sin(2 * s) - 1)
    ours_uv = simulate(moving, scalp_uv, 250, np.random.default_rng(0), BOARDS["wide"])
    theirs_uv = 1e6 * np.interp(times_s, *ngspice(text, "tran 0.2m 4 0 0.2m", "v(v2)"))
    assert rms(ours_uv[1] - theirs_uv) < 0.002 * rms(theirs_uv)


@both_boards
def test_the_bias_current_takes_little_of_the_swing(board):
    for amplifier in ("x1", "x2"):
        volts = ngspice(netlist(board), "op", f"v(xboard.{amplifier}.amp)")[-1]
        assert 0.0005 < abs(volts) < 0.005


def test_real_amplifiers_and_stray_capacitance_cost_the_calibrated_wide_board_little():
    real = error_on_a_head("wide")
    assert real < 1.15 * error_on_a_head("wide", real=0)
    assert real < error_on_a_head("thesis") / 3
    assert real < error_on_a_head("wide", calibrated=False) / 2
