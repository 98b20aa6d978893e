"""One recording added to a BIDS data set, as BDF+ so that no bit is lost."""

import csv
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from appliance import __version__
from appliance.analysis.export.edf import write_edf
from appliance.analysis.export.scan import ScannedSignal
from appliance.errors import InputError
from appliance.storage.bands_csv import as_text
from appliance.storage.output import replacing


def signal_path(
    root: Path, signal: ScannedSignal, subject: str | None, task: str | None, run: int | None
) -> Path:
    """The BDF file's path. A label that is not given comes from the recording's participant and mode."""
    config = signal.manifest.config
    labels = {
        "subject": subject or re.sub("[^0-9A-Za-z]", "", config.feedback.participant or "") or "01",
        "task": task or config.run.mode or "rest",
    }
    for option, label in labels.items():
        if not re.fullmatch("[0-9A-Za-z]{1,64}", label):
            raise InputError(f"--{option} {label} cannot be a BIDS label. Use letters and digits only.")
    name = f"sub-{labels['subject']}_task-{labels['task']}" + (f"_run-{run:02}" if run else "")
    return root / f"sub-{labels['subject']}/eeg/{name}_eeg.bdf"


def write_bids(path: Path, signal: ScannedSignal) -> None:
    """`path` is from `signal_path`. What describes the whole data set is added to, and never replaced."""
    root, stem = path.parents[2], path.name.removesuffix("_eeg.bdf")
    channels, config = write_edf(path, signal, 3), signal.manifest.config
    kind = "ECG" if config.run.signal == "ecg" else "EEG"
    types = [kind if channel.unit == "uV" else "MISC" for channel in channels]
    _write_tsv(
        path.with_name(f"{stem}_channels.tsv"),
        [
            ("name", "type", "units"),
            *((c.name, each, c.unit or "n/a") for c, each in zip(channels, types, strict=True)),
        ],
    )
    events = [
        (f"{a.start / signal.rate_hz:.6f}", f"{a.length / signal.rate_hz:.6f}", as_text(a.text), a.start)
        for a in signal.annotations
    ]
    events_path = path.with_name(f"{stem}_events.tsv")
    if events:
        _write_tsv(events_path, [("onset", "duration", "trial_type", "sample"), *events])
    else:  # Those of a recording that this one replaces would pass for its own.
        events_path.unlink(missing_ok=True)
    sidecar = {
        "TaskName": stem.split("_")[1].removeprefix("task-"),
        "SamplingFrequency": signal.rate_hz,
        "PowerLineFrequency": signal.manifest.mains_hz or "n/a",
        "EEGReference": "n/a",
        "SoftwareFilters": {"Pineal": config.clean} if config.clean else "n/a",
        "RecordingType": "continuous",
        "RecordingDuration": signal.length / signal.rate_hz,
        f"{kind}ChannelCount": types.count(kind),
    }
    _write_json(path.with_suffix(".json"), sidecar)
    if not (description := root / "dataset_description.json").exists():
        made_by = [{"Name": "Pineal", "Version": __version__}]
        _write_json(
            description,
            {
                "Name": root.resolve().name,
                "BIDSVersion": "1.9.0",
                "DatasetType": "raw",
                "GeneratedBy": made_by,
            },
        )
    _add_participant(root / "participants.tsv", path.parents[1].name)


def _add_participant(path: Path, participant: str) -> None:
    lines = path.read_bytes().splitlines() if path.exists() else []
    lines = lines or [b"participant_id"]
    if participant.encode() not in (line.partition(b"\t")[0] for line in lines):
        with replacing(path) as partial:
            partial.write_bytes(
                b"\n".join([*lines, participant.encode() + b"\tn/a" * lines[0].count(b"\t"), b""])
            )


def _write_tsv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows(rows)


def _write_json(path: Path, content: object) -> None:
    with replacing(path) as partial:
        partial.write_text(json.dumps(content, indent=2) + "\n")
