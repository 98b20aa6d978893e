"""How channels' names are compared. The page uses it, so it must not import numpy."""

import unicodedata


def name_key(name: str) -> str:
    """What is left of a channel's name when case, spaces and padding dots are ignored."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).strip(".")
