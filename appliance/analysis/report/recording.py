"""The report of one recording."""

from collections.abc import Callable
from pathlib import Path

from appliance.analysis.report.figures import Figures, figures_of
from appliance.analysis.report.page import write_page
from appliance.analysis.report.pictures import pictures_of
from appliance.analysis.report.responses import FEWEST_EPOCHS
from appliance.analysis.report.survey import Survey
from appliance.config.schema import Config
from appliance.storage import note
from appliance.storage.manifest_schema import LEAST_BASELINE_S, LEAST_TRAINING_S


def write_report(
    path: Path, output: Path, config: Config, progress: Callable[[float], None] = lambda share: None
) -> Figures:
    survey = Survey(path, config, progress)
    figures = figures_of(survey)
    write_page(
        output,
        "recording.html",
        **figures,
        pictures=pictures_of(survey, figures),
        about=survey.about,
        is_ecg=survey.is_ecg,
        seeks_artefacts=survey.seeks_artefacts,
        mains_hz=survey.mains_hz,
        fewest_epochs=FEWEST_EPOCHS,
        trained=survey.trained,
        least_s={"baseline": LEAST_BASELINE_S, "training": LEAST_TRAINING_S},
        has_new_target=survey.annotations.has_new_target,
        notes=survey.annotations.markers,
        dated_by=survey.about.dated_by,
        own_notes=[text] if (text := note.load(survey.about.folder)) else [],
    )
    return figures
