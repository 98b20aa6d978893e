import pytest

from appliance.config.load import load_config
from appliance.sources.headset import chosen_rows

NAMES = ["EEG 2", *(f"EEG C{number}" for number in range(1, 9)), "EEG Oz", "EEG Pz", "Pz"]


@pytest.mark.parametrize(
    ("setting", "rows"),
    [
        ("input.channels=oz,EEG C1,Pz", [9, 1, 11]),
        ("input.channels=2", [1]),
        ("feedback.site=Oz", [0, 1, 2, 3, 4, 5, 6, 9]),
    ],
)
def test_a_label_that_starts_with_eeg_answers_to_its_site(setting, rows):
    assert chosen_rows(load_config(settings=[setting]), NAMES, range(len(NAMES)), "It") == rows
