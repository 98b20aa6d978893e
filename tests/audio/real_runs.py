"""Runs of the shipped protocols on recorded EEG, and what is heard in them."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.io import wavfile

from appliance.audio.synth import Synth
from appliance.audio.wav import RATE_HZ
from appliance.config.protocol import SHIPPED
from tests.audio.listening import level_db, levels_db, strikes_s, swells
from tests.command import folder_of, pineal
from tests.signals import eegmmidb, read_bdf, write_csv


class Run(NamedTuple):
    sound: np.ndarray
    reward: np.ndarray
    training_s: float

    def swells_a_minute(self):
        levels = levels_db(self.sound[round(self.training_s * RATE_HZ) :], RATE_HZ, 0.05)
        return swells(levels) / (len(levels) * 0.05 / 60)

    def level_db(self, from_s, to_s):
        return level_db(self.sound[round(from_s * RATE_HZ) : round(to_s * RATE_HZ)])

    def strikes_a_minute(self, voice, reward_rate):
        """With its thresholds moved, so that this share of the clean training time is rewarded."""
        step_frames = len(self.sound) / len(self.reward)
        reward = self.reward[round(self.training_s * RATE_HZ / step_frames) :]
        margins = special.logit(np.clip(reward, 1e-9, 1 - 1e-9))
        is_clean = reward > 0
        moved = is_clean * special.expit(margins - np.quantile(margins[is_clean], 1 - reward_rate))
        ends = np.rint(step_frames * np.arange(1, len(moved) + 1)).astype(np.int64)
        sound = np.empty((ends[-1], 2), np.float32)
        Synth(RATE_HZ, 1.0, voice).follow(sound, moved, ends)
        return len(strikes_s(sound, RATE_HZ)) / (len(sound) / RATE_HZ / 60)


def run(folder, source, protocol="alpha", baseline_s=20, **sound):
    """`sound` gives keys for the protocol's table of that name, which stands last in the shipped files."""
    if sound:
        rules = (SHIPPED / f"{protocol}.toml").read_text().partition("[sound]")[0]
        protocol = folder / "protocol.toml"
        protocol.write_text(f"{rules}\n[sound]\n" + "".join(f'{k} = "{v}"\n' for k, v in sound.items()))
    settings = ["--protocol", protocol, "--set", f"feedback.baseline={baseline_s}"]
    done = pineal("run", "--fast", *source, *settings, "--audio", folder / "heard.wav", "--out", folder)
    signals, annotations = read_bdf(folder_of(done.stdout))
    training_s = min(onset_s for onset_s, _, text in annotations if text == "training")
    return Run(wavfile.read(folder / "heard.wav")[1] / 2**15, signals["Reward"], training_s)


def muse(data, channel="TP9"):
    return [["--source", path, "--channel", channel] for path in sorted(data.glob("p300-muse/*.csv"))]


def eyes_close_at_60_s(data, folder, person):
    eeg_uv = np.concatenate([eegmmidb(data, person + each)[: 60 * 160] for each in ("R01", "R02")])
    return ["--source", write_csv(folder / f"{person}.csv", 160, Oz=eeg_uv)]
