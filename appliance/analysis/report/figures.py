"""A report's numbers, as plain data. The page shows them and `--json` prints them."""

from collections import Counter

import msgspec
import numpy as np

from appliance.analysis.formats import Figures
from appliance.analysis.report.annotation_index import CLOSING, PAUSED, TRAINING, State
from appliance.analysis.report.measurements import Measurements
from appliance.analysis.report.tallies import Tally
from appliance.analysis.report.training import training_figures
from appliance.analysis.spectrogram import power_uv2
from appliance.dsp.bands import BANDS_HZ
from appliance.stream import Annotation

TRAINED = "trained"
_BEAT = "beat"
_FEWEST_WINDOWS_TO_COMPARE = 4


def figures_of(measured: Measurements) -> Figures:
    lead, feedback, rate_hz = measured.lead, measured.about.feedback, measured.rate_hz
    bands_hz = {} if measured.is_ecg else dict(BANDS_HZ)
    if feedback and feedback.band_hz:
        bands_hz = {TRAINED: feedback.band_hz} | bands_hz
    over_hz = feedback.main_rule.over_hz if feedback and feedback.main_rule else None
    if measured.trained and len(measured.trained.sites) > 1:  # The other band is at the other site.
        over_hz = None

    def measures(tally: Tally) -> Figures:
        density = tally.density
        powers = {} if density is None else {n: power_uv2(lead.hz, density, b) for n, b in bands_hz.items()}
        shares = {state.name.lower(): tally.share(state) for state in State}
        below_uv2 = power_uv2(lead.hz, density, over_hz) if over_hz and density is not None else None
        ratio = powers[TRAINED] / below_uv2 if below_uv2 and TRAINED in powers else None
        return {
            "powers_uv2": powers,
            "power_ratio": ratio,
            "powers_s": tally.window_samples / rate_hz,
            "shares": shares,
        }

    def phase(tally: Tally) -> Figures | None:
        return measures(tally) if tally.windows >= _FEWEST_WINDOWS_TO_COMPARE else None

    training, in_blocks = training_figures(measured.about, measured.trained, lead.blocks, rate_hz)
    gaps_s = measured.annotations.gaps.lengths / rate_hz
    return {
        "duration_s": measured.length / rate_hz,
        "rate_hz": rate_hz,
        "channel": lead.name,
        "bands_hz": bands_hz,
        "channels": {site.name: measures(site.whole) for site in measured.sites},
        "blocks": [
            {
                "name": stretch.name,
                "phase": stretch.phase,
                "start_s": stretch.start / rate_hz,
                "end_s": stretch.end / rate_hz,
                "reward_rate": tally.reward_rate if stretch.phase == TRAINING else None,
                "measure": in_block,
                **measures(tally),
            }
            for (stretch, tally), in_block in zip(lead.blocks.items(), in_blocks, strict=True)
        ],
        "before": phase(lead.baseline),
        "training": phase(lead.during(TRAINING)),
        "after": phase(lead.during(CLOSING)),
        "reward_rate": lead.during(TRAINING).reward_rate,
        "reward_s": lead.during(TRAINING).reward_samples / rate_hz,
        "heart_rate_bpm": _heart_rate_bpm(measured),
        "artefacts": dict(measured.annotations.artefact_counts.most_common()),
        "gaps": {
            "count": len(gaps_s),
            "total_s": float(gaps_s.sum()),
            "longest_s": float(gaps_s.max(initial=0)),
        },
        "markers": dict(Counter(note.text for note in measured.annotations.markers).most_common()),
        "changes": [_change(note, rate_hz) for note in measured.annotations.changes],
        "paused_s": sum(
            end - start for _, phase, start, end in measured.annotations.phases() if phase == PAUSED
        )
        / rate_hz,
        "responses": measured.responses.figures() if measured.responses else None,
        "problems": [msgspec.structs.asdict(each) for each in measured.about.problems],
        **training,
    }


def _change(note: Annotation, rate_hz: float) -> Figures:
    key, _, value = note.text.removeprefix("set ").partition("=")
    return {"time_s": note.start / rate_hz, "key": key, "value": value}


def _heart_rate_bpm(measured: Measurements) -> float | None:
    beats = sorted({note.start for note in measured.annotations.markers if note.text == _BEAT})
    return (
        float(60 * measured.rate_hz / np.median(np.diff(beats)))
        if measured.is_ecg and len(beats) > 1
        else None
    )
