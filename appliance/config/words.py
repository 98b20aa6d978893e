"""The words of the kiosk's screen: the English ones, and a file that translates some or all of them."""

import functools
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from appliance.config.toml_file import read_toml
from appliance.errors import InputError

ENGLISH = Path(__file__).with_name("kiosk-words.toml")
FORMAT = 1
MAX_CHARACTERS = 400

Forms = dict[str, str]
"""A text by its plural forms, as Unicode's CLDR names them. Every text has `other`."""

_FORMS = ("zero", "one", "two", "few", "many", "other")
_PLACEHOLDER = re.compile(r"\{[^{}]*\}|[{}]")
# The part of BCP 47 that a kiosk needs: language, script, region and digits. Every browser takes these.
_LANGUAGE = re.compile(r"(?ai)[a-z]{2,3}(-[a-z]{4})?(-[a-z]{2}|-\d{3})?(-u-nu-[a-z]{4,8})?")


def load_words(name: str | None) -> dict[str, object]:
    """The file's `texts` by their dotted keys, and the `english` ones for the page to fall back on."""
    language, texts = _read(Path(name)) if name else ("en", {})
    letters = {letter for forms in texts.values() for letter in forms["other"]}
    is_right_to_left = any(unicodedata.bidirectional(letter) in ("R", "AL") for letter in letters)
    return {
        "language": language,
        "direction": "rtl" if is_right_to_left else "ltr",
        "texts": texts,
        "english": dict(_english()),
    }


def _read(path: Path) -> tuple[str, dict[str, Forms]]:
    if not os.path.isfile(path):  # noqa: PTH113  Path's own raises in a folder that may not be read.
        raise InputError(f"There is no file {path} that Pineal may read. Give its full path in kiosk.words.")
    table = read_toml(path)
    if (version := table.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"{path} has the format {version!r}, and this Pineal reads only {FORMAT}.")
    language = table.pop("language", None)
    if not (isinstance(language, str) and _LANGUAGE.fullmatch(language)):
        raise InputError(f'{path} needs a language at its top, as in language = "de" or language = "pt-BR".')
    return language, {key: _checked(key, value, path) for key, value in _dotted(table)}


@functools.cache
def _english() -> dict[str, Forms]:
    return {key: _forms(value) for key, value in _dotted(read_toml(ENGLISH)) if "." in key}


def _dotted(table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for section, content in table.items():
        if isinstance(content, dict):
            yield from ((f"{section}.{name}", value) for name, value in content.items())
        else:
            yield section, content


def _forms(value: Any) -> Forms:
    return value if isinstance(value, dict) else {"other": value}


def _checked(key: str, value: object, path: Path) -> Forms:
    english, forms = _english(), _forms(value)
    if key not in english:
        section, known = key.partition(".")[0], [each.split(".") for each in english]
        names = ", ".join(name for its_section, name in known if its_section == section)
        sections = ", ".join(dict.fromkeys(its_section for its_section, _ in known))
        hint = f"Keys of [{section}]: {names}" if names else f"The sections are: {sections}"
        raise InputError(f"Unknown key {key:.80} in {path}. {hint}.")
    allowed = _PLACEHOLDER.findall(english[key]["other"])
    if isinstance(value, dict) and not allowed:
        raise InputError(f"{key} in {path} has no number, so it takes one text and no plural forms.")
    if "other" not in forms or forms.keys() - _FORMS:
        raise InputError(
            f"{key} in {path} needs the plural form other, and may have {', '.join(_FORMS[:-1])}."
        )
    for text in forms.values():
        if not isinstance(text, str) or len(text) > MAX_CHARACTERS:
            raise InputError(f"{key} in {path} must be text in quotes, of up to {MAX_CHARACTERS} characters.")
        if wrong := [each for each in _PLACEHOLDER.findall(text) if each not in allowed]:
            remedy = f"Its number is written {allowed[0]}" if allowed else "It takes no number and no braces"
            raise InputError(f"{key} in {path} cannot have {wrong[0]}. {remedy}.")
    return forms
