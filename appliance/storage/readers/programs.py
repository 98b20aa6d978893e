"""What is known of the programs that write tables: a row for each. Whatever a row leaves open is guessed."""

import re
from collections.abc import Sequence
from typing import NamedTuple


class Program(NamedTuple):
    sign: str = ""  # A pattern in the first lines. Its groups may give `headings`, a `rate` or a time `step`.
    unit: str = ""
    rates_hz: tuple[float, ...] = ()  # Those of its devices. The stamps choose among them.
    eeg_counts: tuple[int, ...] = ()  # The largest that fits tells how many unnamed signals are EEG.
    markers: str = ""  # The marker column's heading, which is added if `headings` lacks it.
    counter: int | None = None  # In a table with no headings, the place of the device's own counter,
    validity: int | None = None  # and that of its validity flag.
    if_slow: str = ""  # What to say of a table whose rows are too far apart.
    if_uneven: str = ""  # The same for uneven times, where those are when the samples were taken.
    refusal: str = ""


_CONSTANT = "In Mind Monitor's settings, set the recording interval to Constant, and record again."
_RESAMPLE = "has the uneven time steps of a circuit simulator. Resample it to one rate."
_HEX = "is in the hex format of a Cyton's SD card. Convert it with the OpenBCI GUI."
_LABELS = "has labels in its cells, as in raw:512 for Arduino's plotter. Print the numbers alone."

PROGRAMS = {
    "OpenBCI GUI": Program("OpenBCI Raw|Other Columns = EEG data", "uV", eeg_counts=(4, 8, 16)),
    "Mind Monitor": Program("^TimeStamp,.*(RAW|Delta)_TP9", "uV", (256, 220, 500), if_slow=_CONSTANT),
    "muse-lsl": Program("^(?P<headings>timestamps,TP9,AF7,AF8,TP10.*)", "uV", (256,), markers="Marker0"),
    "muse-lsl, direct": Program("^,TP9,AF7,AF8,TP10,Right AUX,timestamps", "uV", (256,)),
    "EmotivPRO": Program("(^|,)EEG.?Counter", "uV", (128, 256), markers="MarkerValueInt"),
    "Emotiv TestBench": Program(r"^title:.*sampling: ?(?P<rate>\d+).*labels:(?P<headings>[\w ]+)", "uV"),
    "Unicorn Recorder, long names": Program("EEG ?1,.*Counter,Validation ?Indicator", "uV", (250,)),
    "Unicorn Recorder": Program("^EEG 1,.*(CNT,BAT|VALID,DT|DT,STATUS)", "uV", (250,), markers="STATUS"),
    "Rigol": Program(r"^(?P<headings>.*),Start,Increment,?\n.*Volt,[^,]+,(?P<step>\d\.\d+e-\d\d?),?$", "V"),
    "LTspice": Program(r"^time,V\(", "V", if_uneven=_RESAMPLE),
    "Cyton SD card": Program(r"^[\dA-F]{2}(?=.*[A-F])(,[\dA-F]{6}){8}", refusal=_HEX),
    "JSON": Program(r"\A\s*(\[\s*)?\{\s*\w+:(?![^\n]*\n[-\d])", refusal="is JSON. Export it as CSV."),
    "Arduino plotter": Program(r"(^([a-z]\w*: ?-?[\d.]+[, ]*)+\n){10}", refusal=_LABELS),
}

# BrainFlow writes no headings, so its boards are told by their number of columns.
BRAINFLOW = Program(unit="uV", counter=0)
BRAINFLOW_BOARDS = {
    7: BRAINFLOW._replace(eeg_counts=(4,), rates_hz=(256, 250)),  # Muse 2016, Enophone
    8: BRAINFLOW._replace(eeg_counts=(4,), rates_hz=(256, 250)),  # Muse 2 and S, BrainBit, Explore
    12: BRAINFLOW._replace(eeg_counts=(8,), rates_hz=(256, 250)),  # Crown, Notion, Explore
    13: BRAINFLOW._replace(eeg_counts=(8,), rates_hz=(125, 500)),  # Knight, BioListener
    14: BRAINFLOW._replace(eeg_counts=(8,)),  # ANT Neuro
    15: BRAINFLOW._replace(eeg_counts=(4,), rates_hz=(200,)),  # Ganglion
    19: BRAINFLOW._replace(eeg_counts=(8,), rates_hz=(250,), counter=15, validity=16),  # Unicorn
    24: BRAINFLOW._replace(eeg_counts=(8,), rates_hz=(250, 1000)),  # Cyton, by dongle or Wi-Fi
    32: BRAINFLOW._replace(eeg_counts=(16,), rates_hz=(125, 250, 1000)),  # Daisy, the synthetic board
    38: BRAINFLOW._replace(eeg_counts=(32,)),  # ANT Neuro
    70: BRAINFLOW._replace(eeg_counts=(64,)),  # ANT Neuro
}


class Recognised(NamedTuple):
    """What a program's sign gave. Any `headings` end on the line `last_line`, counted from 0."""

    program: Program = Program()
    rate_hz: float | None = None
    headings: Sequence[str] = ()
    last_line: int = 0


def recognise(lines: Sequence[str]) -> Recognised:
    """The program that wrote these first lines."""
    # A spreadsheet may have changed the separators, or added quotes and spaces.
    text = re.sub(" ?[,;\t] ?", ",", "\n".join(line[:2000] for line in lines[:20]).replace('"', ""))
    for program in PROGRAMS.values():
        if match := re.search(program.sign, text, re.M | re.I):
            given = match.groupdict()
            step_s, named = float(given.get("step", 0)), given.get("headings", "")
            rate_hz = round(1 / step_s, 6) if step_s else float(given.get("rate", 0)) or None
            headings = named.split("," if "," in named else None)
            if headings and program.markers not in ("", *headings):
                headings.append(program.markers)
            return Recognised(program, rate_hz, headings, text.count("\n", 0, match.end()))
    return Recognised()
