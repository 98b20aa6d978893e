"""The report of one recording."""

from collections.abc import Callable
from pathlib import Path

from appliance.analysis.formats import Figures
from appliance.analysis.report.figures import figures_of
from appliance.analysis.report.measurements import Measurements
from appliance.analysis.report.page import write_page
from appliance.analysis.report.pictures import pictures_of
from appliance.analysis.report.responses import FEWEST_EPOCHS
from appliance.config.schema import Config
from appliance.storage import note
from appliance.storage.manifest_schema import LEAST_BASELINE_S, LEAST_TRAINING_S


def write_report(
    path: Path, output: Path, config: Config, progress: Callable[[float], None] = lambda share: None
) -> Figures:
    measured = Measurements(path, config, progress)
    figures = figures_of(measured)
    write_page(
        output,
        "recording.html",
        **figures,
        pictures=pictures_of(measured, figures),
        about=measured.about,
        is_simulated=measured.about.is_simulated,
        is_ecg=measured.is_ecg,
        seeks_artefacts=measured.seeks_artefacts,
        mains_hz=measured.mains_hz,
        fewest_epochs=FEWEST_EPOCHS,
        trained=measured.trained,
        least_s={"baseline": LEAST_BASELINE_S, "training": LEAST_TRAINING_S},
        has_new_target=measured.annotations.has_new_target,
        notes=measured.annotations.markers,
        dated_by=measured.about.dated_by,
        own_notes=[text] if (text := note.load(measured.about.folder)) else [],
    )
    return figures
