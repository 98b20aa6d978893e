"""A CSV table with a marker column."""

import csv
from collections import defaultdict
from pathlib import Path

import numpy as np

from appliance.analysis.export.scan import ScannedSignal
from appliance.storage.bands_csv import as_text
from appliance.storage.output import replacing


def write_csv(path: Path, signal: ScannedSignal) -> None:
    """A missing sample is an empty cell. A span stands at its start. Live stages are left out."""
    markers: defaultdict[int, list[str]] = defaultdict(list)
    for start, text, _ in (note for note in signal.markers if not note.is_live_stage):
        markers[min(max(start, 0), signal.length - 1)].append(text)
    titles = [f"{c.name} ({c.unit})" if c.unit else c.name for c in signal.channels]
    row_format = "%.6f" + ",%.9g" * len(titles) + ",\n"
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(["time (s)", *map(as_text, titles), "marker"])
        for start, samples, _ in signal.blocks():
            indices = np.arange(start, start + samples.shape[1])
            values = np.vstack([indices / signal.rate_hz, samples]).T.ravel().tolist()
            rows = ((row_format * len(indices)) % tuple(values)).replace("nan", "").splitlines()
            for index in markers.keys() & range(start, start + len(indices)):
                rows[index - start] += _cell(markers[index])
            file.writelines(row + "\n" for row in rows)


def _cell(texts: list[str]) -> str:
    """Always quoted, or a spreadsheet that splits at semicolons could find a formula inside it."""
    return '"' + as_text(" | ".join(texts)).replace('"', '""') + '"'
