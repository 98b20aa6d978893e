"""The [two-part] section: the parts on the board. The defaults are those of Green's thesis."""

from typing import Annotated, Literal

import msgspec

from appliance.config.section import Section

InputMohm = Annotated[float, msgspec.Meta(ge=0.1, le=1000)]
FeedbackGohm = Annotated[float, msgspec.Meta(ge=0.001, le=1000)]
Nanofarads = Annotated[float, msgspec.Meta(ge=1, le=100_000)]
Picofarads = Annotated[float, msgspec.Meta(ge=0.01, le=1000)]

WIDE_PARTS = {
    "input1_mohm": 4.7,
    "input1_nf": 470.0,
    "feedback1_gohm": 1.0,
    "feedback1_pf": 3.0,
    "input2_mohm": 100.0,
    "input2_nf": 22.0,
}
"""Where the wide board differs. One input is small and so quiet; the other is far larger than a contact."""


class TwoPart(Section, frozen=True, kw_only=True):
    """Each channel has a series input, a parallel feedback and an output high-pass."""

    board: Literal["thesis", "wide"] = "thesis"
    """Chooses the defaults of the keys below, when a config is loaded."""

    input1_mohm: InputMohm = 18.0
    input1_nf: Nanofarads = 100.0
    feedback1_gohm: FeedbackGohm = 5.0
    feedback1_pf: Picofarads = 0.6
    output1_mohm: InputMohm = 18.0
    output1_nf: Nanofarads = 100.0

    input2_mohm: InputMohm = 22.0
    input2_nf: Nanofarads = 68.0
    feedback2_gohm: FeedbackGohm = 5.0
    feedback2_pf: Picofarads = 0.6
    output2_mohm: InputMohm = 18.0
    output2_nf: Nanofarads = 100.0

    swing_v: Annotated[float, msgspec.Meta(ge=0.1, le=15)] = 1.5
    """The amplifiers' largest output, either way from the middle."""

    def __post_init__(self) -> None:
        if self.input1_mohm == self.input2_mohm:
            raise ValueError("input1_mohm and input2_mohm must differ: the contact is found from that")


WIDE = TwoPart(board="wide", **WIDE_PARTS)
