"""The artefact gate: reward during and after injected artefacts, clean EEG gated, and speed."""

import itertools
import os
import timeit
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal

from appliance.dsp.artefacts import ArtefactGate
from appliance.dsp.envelope import Envelope
from appliance.sensors.chain import Chain
from appliance.sources.simulated import Simulated
from appliance.stream import Block
from tests.signals import channels, configure, eegmmidb

ALPHA_HZ = (8, 12)
SETTLE_S = 2
OPENBCI_CLOSED_S = {"18-50-20": [(37.5, 51.7)], "18-55-41": [(11.5, 30.8), (53, 80.8)]}
POSTERIOR, CENTRAL = ("Oz..", "O1..", "O2..", "Pz.."), ("Cz..", "C3..", "C4..")


class Eeg(NamedTuple):
    uv: np.ndarray
    rate_hz: float


def cleaned(raw_uv, rate_hz):
    """Through the live chain: the EEG and its grade."""
    frame = Chain(configure(), rate_hz, channels("site")).process(Block(0, np.array([raw_uv], float)))
    return frame.eeg_uv[0], frame.grade[0]


def recorded(raw_uv, rate_hz):
    return Eeg(cleaned(raw_uv, rate_hz)[0], rate_hz)


def simulated(seed, sensor="direct", artefacts=False, seconds=92):
    """The EEG, and the person's annotations."""
    config = configure(
        f"simulation.seed={seed}", f"run.sensor={sensor}", f"simulation.artefacts={str(artefacts).lower()}"
    )
    source = Simulated(config)
    chain = Chain(config, source.rate_hz, source.channels)
    blocks = list(itertools.takewhile(lambda block: block.start < seconds * source.rate_hz, source.blocks()))
    eeg_uv = np.concatenate([chain.process(block).eeg_uv[0] for block in blocks])
    return Eeg(eeg_uv[chain.sensor.delay_samples :], source.rate_hz), [
        a for b in blocks for a in b.annotations
    ]


def motor_imagery(data, run, sites):
    return [recorded(np.trim_zeros(eegmmidb(data, run, site), "b"), 160) for site in sites]


def bonn(data, kind, numbers):
    return [recorded(np.loadtxt(data / "bonn" / kind / f"{kind}{n:03}.txt"), 173.61) for n in numbers]


def blink(rng, rate_hz):
    """A raised cosine, a half sine, or a quick rise with a slow fall."""
    x = np.linspace(0, 1, round(rng.uniform(0.2, 0.4) * rate_hz))
    shape = (np.sin(np.pi * x) ** 2, np.sin(np.pi * x), np.sin(np.pi * x**0.6) ** 2)[rng.integers(3)]
    return rng.choice([-1, 1]) * rng.uniform(100, 300) * shape


def muscle(rng, rate_hz, seconds=None, rms_uv=None):
    count = round((seconds or np.exp(rng.uniform(np.log(0.3), np.log(10)))) * rate_hz)
    band = signal.butter(2, (20, min(120, 0.45 * rate_hz)), "bandpass", fs=rate_hz, output="sos")
    noise = signal.sosfilt(band, rng.standard_normal(count))
    taper = signal.windows.tukey(count, 0.06 * rate_hz / count)
    return (rms_uv or rng.uniform(30, 100)) * noise / noise.std() * taper


def swing(rng, rate_hz):
    """One to three cycles of 0.5 to 3 Hz."""
    hz = rng.uniform(0.5, 3)
    phase = 2 * np.pi * hz * np.arange(round(rng.integers(1, 4) / hz * rate_hz)) / rate_hz
    return rng.choice([-1, 1]) * rng.uniform(150, 500) * np.sin(phase)


def step(rng, rate_hz):
    """A jump that dies away within a second."""
    x = np.linspace(0, 1, round(rng.uniform(0.3, 1) * rate_hz))
    return rng.choice([-1, 1]) * rng.uniform(150, 1000) * (1 - x) ** 3


def glitch(rng, rate_hz):
    """One sample, too small for the guard."""
    return np.array([rng.choice([-1, 1]) * rng.uniform(300, 4000)])


def clipping(rng, rate_hz):
    """A swing that is cut off below the converter's rails, so that the guard does not see it."""
    return np.clip(4 * swing(rng, rate_hz), -500, 500)


KINDS = (blink, muscle, swing, step, glitch, clipping)


def judge(eeg, spared_hz=(ALPHA_HZ,)):
    return ArtefactGate(eeg.rate_hz, spared_hz).process(eeg.uv, np.zeros(len(eeg.uv), np.uint8))


def gated_share(eegs):
    return np.mean(np.concatenate([judge(eeg)[round(SETTLE_S * eeg.rate_hz) :] > 0 for eeg in eegs]))


class Trial:
    """EEG with artefacts added, and the alpha reward with no gate: half or more for 30 % of the clean EEG."""

    def __init__(self, eeg, kind, rng):
        rate_hz, dirty_uv, self.spans = eeg.rate_hz, eeg.uv.copy(), []
        start = round(rng.uniform(4, 6) * rate_hz)
        while start + len(artefact_uv := kind(rng, rate_hz)) + 1.2 * rate_hz < len(dirty_uv):
            self.spans.append((start, start + len(artefact_uv)))
            dirty_uv[slice(*self.spans[-1])] += artefact_uv
            start += len(artefact_uv) + round(rng.uniform(3, 6) * rate_hz)
        self.eeg = Eeg(dirty_uv, rate_hz)
        clean, dirty = (Envelope(rate_hz, ALPHA_HZ, 0.1).process(uv) for uv in (eeg.uv, dirty_uv))
        self.earned, self.ungated = (
            1 - 1 / (1 + (uv / np.quantile(clean, 0.7)) ** 6) for uv in (clean, dirty)
        )


def rewards(trials):
    """Mean reward in the artefacts, the same from 0.1 s in, and the unearned reward of the next 1.2 s."""
    whole, late, after = [], [], []
    for trial in trials:
        reward, rate_hz = trial.ungated * (judge(trial.eeg) == 0), trial.eeg.rate_hz
        unearned = np.maximum(reward - trial.earned, 0)
        for start, end in trial.spans:
            whole.append(reward[start:end])
            late.append(reward[start + round(0.1 * rate_hz) : end])
            after.append(unearned[end : end + round(1.2 * rate_hz)])
    return [np.sum(joined := np.concatenate(part)) / max(1, len(joined)) for part in (whole, late, after)]


def held_out_set(data):
    """The constants were chosen on other seeds, Bonn segments 1 to 10, and sites PO3 and CP2."""
    groups = {
        "Simulated person": [simulated(seed)[0] for seed in range(4)],
        "Simulated, two-part sensor": [simulated(seed, "two-part")[0] for seed in range(4, 8)],
    }
    if data:
        groups["Bonn, eyes open"] = bonn(data, "Z", range(11, 51))
        groups["Bonn, eyes closed"] = bonn(data, "O", range(11, 51))
        for person in ("S003", "S004"):
            groups[f"{person}, eyes open"] = motor_imagery(data, f"{person}R01", POSTERIOR)
            groups[f"{person}, eyes closed"] = motor_imagery(data, f"{person}R02", POSTERIOR + CENTRAL)
    return groups


def eyes_closing(data, person, site):
    """The reasons in the 5 s after an eyes-open run fades, in 0.25 s, into an eyes-closed one."""
    opened, closed = (motor_imagery(data, person + run, [site])[0].uv[:3200] for run in ("R01", "R02"))
    fade = np.clip((np.arange(3200) - 2400) / 40, 0, 1)
    return judge(Eeg(opened * (1 - fade) + closed * fade, 160))[2400:]


def real_blinks(data, run):
    """The peaks of blinks at Fp1, found with hindsight."""
    (eeg,) = motor_imagery(data, run, ["Fp1."])
    smooth_uv = signal.sosfiltfilt(signal.butter(2, (1, 8), "bandpass", fs=160, output="sos"), eeg.uv)
    peaks = signal.find_peaks(smooth_uv, height=150, distance=80)[0]
    return eeg, peaks[peaks > SETTLE_S * 160]


def table(title, header, rows):
    print(f"### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def percent(*shares):
    return " / ".join(f"{100 * share:.1f}" for share in shares)


def injection_tables(groups):
    rng, rows, trials = np.random.default_rng(1), [], {kind: [] for kind in KINDS}
    for name, eegs in groups.items():
        own = {kind: [Trial(eeg, kind, rng) for eeg in eegs] for kind in KINDS}
        for kind in KINDS:
            trials[kind] += own[kind]
        figures = (rewards(some)[:2] for some in (itertools.chain(*own.values()), own[blink]))
        gated = percent(gated_share(eegs), max(gated_share([eeg]) for eeg in eegs))
        rows.append([name, gated, *(percent(*pair) for pair in figures)])
    header = ["EEG", "Gated, none injected (mean / worst trace)", "Reward, all kinds", "Reward, blinks"]
    table("By recording (%; reward from the first sample / from 0.1 s in)", header, rows)

    named = {kind.__name__: some for kind, some in trials.items()}
    named["all"] = list(itertools.chain(*trials.values()))
    rows = []
    for name, some in named.items():
        ungated = [trial.ungated[slice(*span)] for trial in some for span in trial.spans]
        shares = (np.concatenate(ungated).mean(), *rewards(some))
        rows.append([name, str(len(ungated)), *map(percent, shares)])
    header = ["Kind", "Count", "No gate", "From the first sample", "From 0.1 s in", "Unearned, next 1.2 s"]
    table("Mean reward by kind of artefact (%)", header, rows)


def real_events(data):
    rows = []
    for person in ("S003", "S004"):
        closing = [eyes_closing(data, person, site) > 0 for site in POSTERIOR + CENTRAL]
        eeg, peaks = real_blinks(data, f"{person}R01")
        shut = judge(eeg) > 0
        lead_ms = [np.argmin(shut[peak::-1]) / 0.16 for peak in peaks]
        found = f"{shut[peaks].sum()} of {len(peaks)}"
        rows.append([person, percent(np.mean(closing)), found, f"{np.median(lead_ms):.0f}"])
    header = ["Person", "Gated as the eyes close (%)", "Blinks at Fp1 gated", "Median lead on the peak (ms)"]
    table("Real events", header, rows)

    rows = []
    for name, spans_s in OPENBCI_CLOSED_S.items():
        (path,) = (data / "openbci").glob(f"*{name}*")
        raw_uv = np.loadtxt(path, delimiter=",", skiprows=5, usecols=2, max_rows=90 * 250)
        shut = ArtefactGate(250, [ALPHA_HZ]).process(*cleaned(raw_uv, 250)) > 0
        closed = np.concatenate([shut[round(250 * start) : round(250 * end)] for start, end in spans_s])
        rows.append([name, percent(closed.mean()), percent(shut.mean())])
    table("Raw OpenBCI logs, gated (%)", ["Log", "Eyes closed", "First 90 s"], rows)


def speed():
    blocks, good = np.split(simulated(0)[0].uv[:2000], 500), np.zeros(4, np.uint8)
    gate, sos, state = ArtefactGate(250, [ALPHA_HZ]), signal.butter(2, 0.1, output="sos"), np.zeros((1, 2))

    def block_us(process):
        return min(timeit.repeat(lambda: [process(block) for block in blocks], number=1, repeat=30)) * 2000

    ours = block_us(lambda block: gate.process(block, good))
    peer = block_us(lambda block: signal.sosfilt(sos, block, zi=state))
    print(f"A 4-sample block takes {ours:.1f} µs, {ours / peer:.2f} of the time of one SciPy `sosfilt` call.")


def main():
    data = Path(folder) if (folder := os.environ.get("PINEAL_DATA")) else None
    injection_tables(held_out_set(data))
    if data:
        real_events(data)
    else:
        print("PINEAL_DATA does not name the folder of public recordings: simulated EEG only.\n")
    speed()
