"""Component values as engineers write them: 100k, 4.7 MΩ, 100nF."""

import math
import re
import unicodedata

from appliance.errors import InputError

_PREFIXES = {
    "f": 1e-15,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "μ": 1e-6,
    "": 1.0,
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
    "G": 1e9,
}
_QUANTITY = re.compile(rf"([\d.]+(?:[eE][+-]?\d+)?) *([{''.join(_PREFIXES)}]?) *(?:F|Ω|[Oo]hms?)?")


def quantity(text: str | float) -> float:
    match = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", str(text)).strip())
    try:
        value = float(match[1]) * _PREFIXES[match[2]] if match else math.nan
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(f"{text} is not a positive value. Write it as 100k, 10M, 100n or 12p.")
    return value
