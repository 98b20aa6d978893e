import numpy as np
import pytest

from appliance.errors import InputError
from appliance.sensors.chain import Chain
from appliance.stream import Block, Grade
from tests.command import pineal, read_table
from tests.signals import background, channels, configure, write_csv

NAMES = ("Fz", "Cz", "M1", "M2")
EEG = np.array([background(4, seed=seed) for seed in range(4)])


def process(*settings, samples_uv=EEG):
    chain = Chain(configure("clean.mains=off", *settings), 250, channels(*NAMES))
    return chain.sites, chain.process(Block(0, samples_uv))


@pytest.mark.parametrize(
    ("setting", "wanted"),
    [
        ("input.reference=m1", {"Fz": [1, 0, -1, 0], "Cz": [0, 1, -1, 0], "M2": [0, 0, -1, 1]}),
        ("input.reference=M1,M2", {"Fz": [1, 0, -0.5, -0.5], "Cz": [0, 1, -0.5, -0.5]}),
        ("input.reference=average", dict(zip(NAMES, np.eye(4) - 0.25, strict=True))),
        ("input.bipolar=Fz:Cz,M2:Cz", {"Fz-Cz": [1, -1, 0, 0], "M2-Cz": [0, -1, 0, 1]}),
    ],
)
def test_each_output_is_its_difference(setting, wanted):
    sites, frame = process(setting)
    assert sites == list(wanted)
    assert frame.eeg_uv == pytest.approx(np.array(list(wanted.values())) @ process()[1].eeg_uv)


def test_a_dead_reference_is_off_for_all_but_drops_out_of_the_average():
    samples_uv = EEG * [[1], [1], [0], [1]]
    assert (process("input.reference=M1,M2", samples_uv=samples_uv)[1].grade[:, -1] == Grade.OFF).all()
    frame = process("input.reference=average", samples_uv=samples_uv)[1]
    assert list(frame.grade[:, -1]) == [Grade.GOOD, Grade.GOOD, Grade.OFF, Grade.GOOD]
    assert frame.eeg_uv[[0, 1, 3], -500:].sum(axis=0) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("input.reference=A1", "A1.*Fz, Cz"),
        ("input.bipolar=Fz", "Fp1:F3"),
        ("input.reference=Fz,Cz,M1,M2", "another"),
    ],
)
def test_a_wrong_reference_says_what_would_work(setting, message):
    with pytest.raises(InputError, match=message):
        process(setting)


def test_a_reference_is_read_from_the_file_without_being_chosen(tmp_path):
    path = write_csv(tmp_path / "in.csv", 250, **dict(zip(NAMES, EEG, strict=True)))
    pineal("reconstruct", path, "--channel", "Cz", "--reference", "3,M2", "-o", tmp_path / "out.csv")
    wanted_uv = process("input.reference=M1,M2")[1].eeg_uv[1]
    assert read_table(tmp_path / "out.csv")["eeg (uV)"] == pytest.approx(wanted_uv, abs=1e-4)
