"""What a scored night leaves on the card: its hypnogram and its report."""

from pathlib import Path

from appliance.analysis.formats import Figures
from appliance.analysis.report.page import write_page
from appliance.analysis.sleep.cue_pictures import cue_pictures
from appliance.analysis.sleep.figures import figures_of
from appliance.analysis.sleep.pictures import COLOURS, pictures_of
from appliance.analysis.sleep.scoring import SHORT_S, Scoring
from appliance.staging.epochs import EPOCH_S, RATE_HZ
from appliance.staging.model import Hypnogram, Stage
from appliance.storage.output import replacing


def write_hypnogram(path: Path, hypnogram: Hypnogram) -> None:
    rows = (
        f"{epoch * EPOCH_S},{Stage(stage).label},{confidence:.2f}\n"
        for epoch, (stage, confidence) in enumerate(zip(*hypnogram, strict=True))
    )
    with replacing(path) as partial:
        partial.write_text("onset (s),stage,confidence\n" + "".join(rows))


def write_report(path: Path, scoring: Scoring) -> Figures:
    figures = figures_of(scoring)
    write_page(
        path,
        "sleep.html",
        **figures,
        pictures=pictures_of(scoring) | cue_pictures(scoring.cue_hits),
        colours={stage.label: colour for stage, colour in COLOURS.items()},
        night_clock=scoring.night.clock,
        own_notes=scoring.night.notes,
        is_simulated=scoring.night.is_simulated,
        stopped_by=scoring.night.stopped_by,
        markers=[(note.start / RATE_HZ, note.text) for note in scoring.night.markers],
        is_short=scoring.epochs.usable_s < SHORT_S,
    )
    return figures
