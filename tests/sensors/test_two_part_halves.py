"""Halves whose contacts differ, on the wide board and on the thesis's."""

import numpy as np
import pytest

from appliance.config.load import load_config
from appliance.config.two_part import WIDE, TwoPart
from appliance.errors import InputError
from appliance.sensors.catalog import make_circuit
from appliance.sensors.two_part.advice import advise
from appliance.stream import Grade
from tests.command import folder_of, pineal, pineal_json
from tests.sensors import accuracy
from tests.sensors.accuracy import (
    CASES,
    THESIS,
    UNEQUAL_CASES,
    WIDE_CASES,
    Case,
    fixed,
    judged,
    read_ngspice,
    reconstruct,
    waveform_error,
)
from tests.signals import configure, rms

TARGETS = {
    "wide-x1": 0.05,
    "wide-x0.8": 0.05,
    "wide-x0.5": 0.075,
    "wide-x2": 0.105,
    "wide-30M": 0.08,
    "wide-drift": 0.065,
}


def error_on_a_draw(case, seed=0):
    rng = np.random.default_rng(seed)
    truth_uv = accuracy.synthetic_eeg(rng, 250)
    return waveform_error(
        reconstruct(accuracy.simulate(case, truth_uv, 250, rng), 250, case.parts).eeg_uv, truth_uv, 250
    )


@pytest.mark.parametrize(("name", "target"), TARGETS.items())
def test_the_wide_board_meets_its_targets_on_the_ngspice_runs(data, name, target):
    raw_uv, truth_uv = read_ngspice(data, name)
    assert waveform_error(reconstruct(raw_uv, 250, WIDE).eeg_uv, truth_uv, 250) < target


@pytest.mark.parametrize(("name", "ohm"), [("wide-x1", 1e7), ("wide-30M", 3e7)])
def test_on_many_draws_the_wide_board_is_nearly_as_good_as_knowing_the_contact(data, name, ohm):
    case, ratios = WIDE_CASES[name], []
    for rng in map(np.random.default_rng, range(30)):
        truth_uv = accuracy.bonn_eeg(rng, data)
        raw_uv = accuracy.simulate(case, truth_uv, 250, rng)
        known_uv = accuracy.with_known_contact(raw_uv, 250, ohm, case.rc_s, WIDE)
        found_uv = reconstruct(raw_uv, 250, WIDE).eeg_uv
        ratios.append(waveform_error(found_uv, truth_uv, 250) / waveform_error(known_uv, truth_uv, 250))
    assert np.median(ratios) < 1.05


def test_the_resistance_of_equal_halves_is_within_15_percent(data):
    resistance_mohm = judged(reconstruct(read_ngspice(data, "wide-x1")[0], 250, WIDE).contact, 250)
    assert np.percentile(resistance_mohm, [5, 50, 95]) == pytest.approx(10, rel=0.15)


@pytest.mark.parametrize("name", [name for name in (*WIDE_CASES, *UNEQUAL_CASES) if "drift" not in name])
def test_the_simulator_differs_from_the_ngspice_runs_by_their_noise_alone(data, name):
    case, (raw_uv, truth_uv) = (WIDE_CASES | UNEQUAL_CASES)[name], read_ngspice(data, name)
    clean_uv, noisy_uv = (
        accuracy.simulate(case._replace(noise=noise), truth_uv, 250, np.random.default_rng(0))
        for noise in (0, 1)
    )
    for theirs, clean, noisy in zip(raw_uv, clean_uv, noisy_uv, strict=True):
        assert waveform_error(theirs, clean, 250) == pytest.approx(
            waveform_error(noisy, clean, 250), rel=0.06
        )


def test_either_channel_may_have_the_small_input():
    mirrored = TwoPart(
        **{
            key.translate(str.maketrans("12", "21")): value
            for key, value in accuracy.part_values(WIDE).items()
        }
    )
    case = WIDE_CASES["wide-x1"]
    assert error_on_a_draw(case._replace(parts=mirrored)) == pytest.approx(error_on_a_draw(case), rel=0.1)


@pytest.mark.parametrize(("halves", "most"), [(0.8, 0.45), (0.5, 0.7)])
def test_unequal_halves_do_not_multiply_the_signal_on_the_thesis_board(halves, most):
    assert error_on_a_draw(CASES["noisy-10M"]._replace(mismatch=halves - 1)) < most


@pytest.mark.parametrize("halves", [0.5, 1, 2])
@pytest.mark.parametrize(("ohm", "grade"), [(1e5, Grade.GOOD), (1e7, Grade.GOOD), (5e7, Grade.POOR)])
def test_the_wide_boards_grade_follows_the_resistance(ohm, grade, halves):
    rng = np.random.default_rng(0)
    case = Case(fixed(ohm), mismatch=halves - 1, parts=WIDE)
    raw_uv = accuracy.simulate(case, accuracy.synthetic_eeg(rng, 250, 40), 250, rng)
    assert (judged(reconstruct(raw_uv, 250, WIDE).grade, 250) == grade).all()


@pytest.mark.parametrize("parts", [THESIS, WIDE], ids=["thesis", "wide"])
@pytest.mark.parametrize("halves_ohm", [(1e7, 2e9), (1e7, 1e12), (1e12, 1e7)])
def test_one_lifted_half_is_off(parts, halves_ohm):
    rng, (first_ohm, second_ohm) = np.random.default_rng(0), halves_ohm
    case = Case(fixed(first_ohm), mismatch=second_ohm / first_ohm - 1, parts=parts)
    raw_uv = accuracy.simulate(case, accuracy.synthetic_eeg(rng, 250, 40), 250, rng)
    assert (judged(reconstruct(raw_uv, 250, parts).grade, 250) == Grade.OFF).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_wide_board_is_good_within_3_s_of_a_long_lift(seed):
    rng = np.random.default_rng(seed)
    case = Case(lambda times_s: np.where(abs(times_s - 25) < 10, 1e12, 1e7), parts=WIDE)
    raw_uv = accuracy.simulate(case, accuracy.synthetic_eeg(rng, 250, 60), 250, rng)
    assert (reconstruct(raw_uv, 250, WIDE).grade[38 * 250 :] == Grade.GOOD).all()


def test_a_recording_is_reconstructed_again_with_its_own_parts_unless_others_are_given(tmp_path):
    folder = folder_of(
        pineal("demo", "--fast", "--duration", 30, "--audio", "none", "--out", tmp_path).stdout
    )

    def alpha_uv2(path, *arguments):
        return pineal_json("bands", path, *arguments)["channels"]["Oz"]["alpha"]

    again = folder_of(
        pineal("run", "--source", folder, "--sensor", "two-part", "--fast", "--out", tmp_path).stdout
    )
    assert alpha_uv2(again) == pytest.approx(alpha_uv2(folder), rel=0.01)
    unnamed, wide, thesis = (
        alpha_uv2(folder, "--sensor", "two-part", *setting)
        for setting in ([], ["--set", "two-part.board=wide"], ["--set", "two-part.board=thesis"])
    )
    assert unnamed == wide > 2 * thesis
    assert alpha_uv2(folder, "--sensor", "two-part", "--set", "two-part.swing_v=1.5") == wide
    (folder / "recording.json").write_text("{")
    assert "does not give its sensor's parts" in pineal("bands", folder, "--sensor", "two-part").stderr


@pytest.mark.parametrize(("board", "other"), [("wide", "thesis"), ("thesis", "wide")])
def test_calibrate_warns_of_the_wrong_board_and_of_swapped_channels(tmp_path, board, other):
    bench, sensor = tmp_path / "bench.csv", ["--sensor", "two-part", "--set"]
    pineal("simulate", *sensor, f"two-part.board={board}", "--contact", "100k,100n", "-o", bench)

    def warning(named, *arguments):
        fit = [*sensor, f"two-part.board={named}", "--reference", "truth", "-o", tmp_path / "board.toml"]
        return pineal_json("calibrate", bench, *fit, *arguments)["warning"]

    assert warning(board) is None
    assert "two-part.board" in warning(other)
    assert "order of the channels" in warning(board, "--channel", "Oz b", "--channel", "Oz a")


def test_a_large_blink_through_a_poor_contact_is_no_fault_on_the_wide_board():
    rng, times_s = np.random.default_rng(0), np.arange(10_000) / 250
    truth_uv = accuracy.synthetic_eeg(rng, 250, 40) + 1500 * np.exp(-(((times_s - 20) / 0.1) ** 2))
    reading = reconstruct(accuracy.simulate(WIDE_CASES["wide-30M"], truth_uv, 250, rng), 250, WIDE)
    assert (judged(reading.grade, 250) != Grade.OFF).all()
    assert reading.eeg_uv.max() == pytest.approx(1500, rel=0.1)


def test_the_board_sets_the_defaults_and_any_part_overrides_them(tmp_path):
    assert configure().two_part == THESIS
    assert configure("two-part.board=wide").two_part == WIDE
    (tmp_path / "parts.toml").write_text("[two-part]\ninput2_mohm = 18\n")
    parts = load_config([tmp_path / "parts.toml"], ["two-part.board=wide"]).two_part
    assert (parts.input1_mohm, parts.input2_mohm) == (4.7, 18)
    with pytest.raises(InputError, match="board"):
        configure("two-part.board=narrow")


def test_the_halves_settings_change_only_the_second_channel():
    scalp_uv = accuracy.synthetic_eeg(np.random.default_rng(0), 250, 60)[None]

    def raw_uv(*settings):
        config = configure(
            "run.sensor=two-part", "simulation.noise=0", "simulation.contact=22M,1p", *settings
        )
        return make_circuit(config, 250, 1).process(scalp_uv, np.zeros(15_000))

    equal, double, moving = raw_uv(), raw_uv("simulation.halves=2"), raw_uv("simulation.halves_motion=1")
    np.testing.assert_array_equal([double[0], moving[0]], [equal[0], equal[0]])
    assert rms(double[1]) / rms(equal[1]) == pytest.approx(2 / 3, rel=0.01)
    gains = moving[1].reshape(60, -1).std(axis=1) / equal[1].reshape(60, -1).std(axis=1)
    assert 2 / 3 < gains.min() < 0.95 < 1.05 < gains.max() < 4 / 3


@pytest.mark.parametrize("sensor", ["direct", "eps"])
def test_other_sensors_have_no_halves(sensor):
    with pytest.raises(InputError, match="no halves"):
        make_circuit(configure(f"run.sensor={sensor}", "simulation.halves=0.8"), 250, 1)


@pytest.mark.parametrize("parts", [THESIS, WIDE], ids=["thesis", "wide"])
def test_the_advice_gives_what_other_eeg_then_shows(parts):
    case, forecast = Case(fixed(1e7), parts=parts), advise(parts).forecast
    assert forecast.noise_uv == pytest.approx(36 * error_on_a_draw(case), rel=0.2)
    assert forecast.mismatch_error == pytest.approx(error_on_a_draw(case._replace(mismatch=-0.2)), rel=0.25)


def test_the_advice_is_for_whichever_half_is_worse():
    lower = (Case(fixed(1e7), mismatch=-0.2), Case(fixed(8e6), mismatch=0.25))
    assert advise(THESIS).forecast.mismatch_error > np.mean([error_on_a_draw(case) for case in lower])


def test_the_advice_points_to_the_wide_board_only_when_that_is_better():
    assert 'two-part.board = "wide"' in advise(THESIS).remedy
    assert advise(WIDE).remedy == ""
    assert advise(accuracy.built_parts(np.random.default_rng(0), WIDE)).remedy == ""
