from operator import attrgetter

import pytest

from appliance.config.load import load_config
from appliance.config.protocol import load_protocol
from appliance.config.schema import Feedback
from appliance.errors import InputError

TEXT = '# Größe\n[run]\nout = "Nächte"\n\n[feedback]\nbaseline = 45\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_files_open_as_editors_save_them(tmp_path, encoding, line_end):
    path = tmp_path / "pineal.toml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    config = load_config([path])
    assert (config.run.out, config.feedback.baseline) == ("Nächte", 45)


def test_a_legacy_code_page_is_fine_in_comments_and_not_guessed_in_values(tmp_path):
    path = tmp_path / "pineal.toml"
    path.write_bytes(TEXT.replace("Nächte", "nights").encode("cp1252"))
    assert load_config([path]).run.out == "nights"
    path.write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(InputError, match=r"Line 3 .* UTF-8"):
        load_config([path])


def test_options_beat_settings_which_beat_files_which_beat_defaults(tmp_path):
    path = tmp_path / "pineal.toml"
    path.write_text('[run]\nout = "file"\nsource = "file"\nduration_s = 3\n')
    defaults = {"run.duration_s": 1, "run.mode": "record"}
    run = load_config(
        [path], ["run.out=set", "run.source=set"], {"run.out": "option", "run.fast": None}, defaults
    ).run
    assert (run.out, run.source, run.duration_s, run.mode) == ("option", "set", 3, "record")


def test_settings_take_the_type_of_their_key():
    config = load_config(
        settings=["audio.device=1", "clean.mains=60", "input.channels=O1, 2", "simulation.eeg=true"]
    )
    assert (config.audio.device, config.clean.mains) == ("1", 60)
    assert (config.input.channels, config.simulation.eeg) == (("O1", "2"), "true")


def test_a_tilde_is_the_home_folder_in_a_path_and_stays_in_other_text(monkeypatch):
    monkeypatch.setenv("HOME", "/home/ada")
    keys = ("run.out", "run.source", "feedback.protocol", "web.token_file", "feedback.participant")
    config = load_config(settings=[f"{key}=~/x" for key in keys])
    assert attrgetter(*keys)(config) == ("/home/ada/x",) * 4 + ("~/x",)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("feedback.basline=3", r"feedback\.basline.*baseline"),
        ("fedback.baseline=3", "fedback.*feedback"),
        ("clean.mains=55", r"clean\.mains.*auto, off|clean\.mains.*50, 60"),
        ("feedback.baseline=long", r"feedback\.baseline.*float"),
        ("feedback.baseline=nan", r"feedback\.baseline"),
        ("audio.volume=2", r"audio\.volume.*<= 1"),
        ("format=2", "format.*: 1"),
        ("run=3", "run"),
        ("run.out.x=3", r"run\.out\.x"),
        ("volume", r"section\.key=value"),
    ],
)
def test_a_wrong_setting_is_named_with_what_would_work(setting, message):
    with pytest.raises(InputError, match=message):
        load_config(settings=[setting])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[run\n", "line 1"),
        (b"#" * 2_000_000, "1 MB"),
        (b"a=" + b"[" * 5000, "nested more than 32 deep"),
        (b"a=" + b"[" * 33 + b"]" * 33, "nested more than 32 deep"),
        (b"a." * 400_000 + b"a=1", "nested more than 32 deep"),
        ('[run]\nmode =\xa0"sleep"'.encode(), "line 2.*no-break space"),
        ("[run]\nmode = “sleep”".encode(), "line 2.*left double quotation mark"),
        (b'[clean]\nmains = "50"', "Write 50 without quotes"),
        (b'[audio]\nvolume = "0.5"', "Write 0.5 without quotes"),
        (b'[pins]\nled = "13"', "Write 13 without quotes"),
        (b'[unit]\ncues = "False"', "Write false without quotes"),
        (b'[ads1299]\nchannels = "O1, O2"', "square brackets"),
        (b'audio = "USB"', r"under one line \[audio]"),
        (b"\xff\xfe\x00", "not valid"),
    ],
    ids=lambda value: value[:20],
)
def test_a_broken_file_is_named(tmp_path, content, message):
    path = tmp_path / "pineal.toml"
    path.write_bytes(content)
    with pytest.raises(InputError, match=rf"pineal\.toml.*{message}"):
        load_config([path])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "lacks reward,"),
        ("[[reward]]\nsmooth_s = 1", "lacks reward.band_hz,"),
        ("[reward]\nband_hz = [8, 12]", r"as \[\[reward]]"),
        ('[[reward]]\nband_hz = "8-12"', "square brackets"),
        ('[[reward]]\nband_hz = ["8", "12"]', "Write 8 without quotes"),
    ],
)
def test_a_mistake_in_a_protocol_is_told_in_the_files_own_terms(tmp_path, text, message):
    (path := tmp_path / "own.toml").write_text(text)
    with pytest.raises(InputError, match=rf"own\.toml.*{message}"):
        load_protocol(Feedback(protocol=str(path)))


def test_a_sound_in_another_kind_of_file_is_told_to_be_a_wav():
    with pytest.raises(InputError, match=r"feedback\.sound: .* ends in \.wav"):
        load_protocol(load_config(options={"feedback.sound": "rain.flac"}).feedback)
