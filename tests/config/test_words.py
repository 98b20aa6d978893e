import re

import pytest

from appliance.config.words import ENGLISH, load_words
from appliance.errors import InputError

TOP = 'language = "de"\n'


def test_a_copy_of_the_english_file_is_a_whole_translation(tmp_path):
    (path := tmp_path / "words.toml").write_text(ENGLISH.read_text(), encoding="utf-16", newline="\r\n")
    words = load_words(str(path))
    assert words["texts"] == words["english"] == load_words(None)["english"]
    assert (words["language"], words["direction"]) == ("en", "ltr")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (TOP + 'waiting.titel = "x"', "Keys of [waiting]: title, about, advice, still_on."),
        (TOP + 'warten.title = "x"', "The sections are: page, steps, waiting,"),
        (TOP + 'title = "x"', "Unknown key title"),
        (TOP + 'grew.advice = "{mal}"', "cannot have {mal}. Its number is written {times}."),
        (TOP + 'grew.advice = "{times"', "cannot have {."),
        (TOP + 'grew.title = "{times}"', "It takes no number"),
        (TOP + 'page.visitors = { one = "{n}", other = "x" }', "cannot have {n}"),
        (TOP + 'page.visitors = { one = "x" }', "needs the plural form other"),
        (TOP + 'page.visitors = { eins = "x", other = "x" }', "may have zero, one, two, few, many"),
        (TOP + 'grew.title = { other = "x" }', "no plural forms"),
        (TOP + "grew.title = 3", "must be text in quotes"),
        (TOP + f'grew.title = "{"x" * 401}"', "up to 400 characters"),
        (TOP + "format = 2", "has the format 2"),
        (TOP + "grew.title = „x“", "not valid TOML"),
        ('language = "de_DE"', "needs a language"),
        ('language = "Deutsch"', "needs a language"),
        ("", "needs a language"),
        (None, "There is no file"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, complaint):
    path = tmp_path / "words.toml"
    if text is not None:
        path.write_text(text)
    with pytest.raises(InputError, match=re.escape(complaint)) as caught:
        load_words(str(path))
    assert str(path) in str(caught.value)
