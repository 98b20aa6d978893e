"""Keys, arms and unblinding."""

import csv
import hmac
import json
import shutil
from collections import Counter

import numpy as np
import pytest

from appliance.errors import InputError
from appliance.runtime.study import assign, code_warnings, make_key
from tests.command import pineal, pineal_json
from tests.runtime.study import ARMS, options, run, write_key
from tests.signals import read_bdf

SECRET = "ab" * 32


def key_file(folder, kind):
    (folder / "key").write_text(f"pineal-study-{kind}:{SECRET}\r\n")
    return folder / "key"


def arms(key, codes):
    return "".join(assign(key, code)[0][0] for code in codes)


def write_recording(folder, key, participant):
    folder.mkdir(parents=True)
    content = {
        "start": "2026-03-14T13:05:00.25+01:00",
        "rate_hz": 250,
        "samples": 15_010,
        "config": {"run": {"mode": "feedback"}, "feedback": {"participant": participant}},
        "feedback": {"protocol": "smr", "condition": "blind", "seal": assign(key, participant)[1]},
    }
    (folder / "recording.json").write_text(json.dumps(content))
    return folder


def test_unblinding_gives_the_arm_that_was_played(donor, tmp_path):
    key = tmp_path / "study.key"
    pineal("blind", key, "--balance", 2)
    pineal("blind", key, status=2)
    blind = (f"feedback.sham={donor}", f"feedback.blind={key}")
    earned = read_bdf(run(tmp_path, seconds=10))[0]["Reward"]
    folders = [run(tmp_path, *blind, f"feedback.participant={code}", seconds=10) for code in ("001", "2")]
    played = {str(f): "real" if np.array_equal(read_bdf(f)[0]["Reward"], earned) else "sham" for f in folders}
    assert sorted(played.values()) == list(ARMS)
    assert pineal_json("unblind", *folders)["conditions"] == played
    key.rename(tmp_path / "moved")
    assert pineal("unblind", *folders, status=2).stderr.count("--key") == 1
    assert pineal_json("unblind", *folders, "--key", tmp_path / "moved")["conditions"] == played
    key.write_text((tmp_path / "moved").read_text().replace(":2:", ":4:"))
    assert "not the key" in pineal("unblind", *folders, status=2).stderr


@pytest.mark.parametrize("kind", ["1", "2:0"])
def test_lots_are_even(tmp_path, kind):
    assert arms(key_file(tmp_path, kind), map(str, range(1000))).count("s") == pytest.approx(500, abs=50)


def test_each_version_of_the_key_gives_the_arms_that_the_manual_states(tmp_path):
    def digest(text):
        return hmac.digest(bytes.fromhex(SECRET), text.encode(), "sha256")

    numbers = range(1, 41)
    codes = [f"P{number:02}" for number in numbers]
    assert arms(key_file(tmp_path, "1"), codes) == "".join("rs"[digest(f"lot:{c}")[0] & 1] for c in codes)
    assert arms(key_file(tmp_path, "2:0"), codes) == "".join(
        "rs"[digest(f"lot:p{n}")[0] & 1] for n in numbers
    )
    ranks = (
        np.reshape([int.from_bytes(digest(f"place:p{n}")[:7]) for n in numbers], (-1, 4)).argsort().argsort()
    )
    assert arms(key_file(tmp_path, "2:4"), codes) == "".join(np.where(ranks < 2, "s", "r").flat)


@pytest.mark.parametrize(("kind", "is_alike"), [("1", False), ("2:0", True), ("2:4", True)])
def test_a_new_key_ignores_case_spaces_and_leading_zeros(tmp_path, kind, is_alike):
    key = key_file(tmp_path, kind)
    found = {arms(key, map(form.format, range(40))) for form in ("P{:02}", "p{:02}", "P{}", " P{:03} ")}
    assert len(found) == (1 if is_alike else 4)


@pytest.mark.parametrize("size", [2, 4, 10, 100])
def test_every_block_of_every_series_has_equal_arms(tmp_path, size):
    key = key_file(tmp_path, f"2:{size}")
    series = [arms(key, (f"{prefix}{number}" for number in range(1, 101))) for prefix in ("A", "B2-")]
    assert series[0] != series[1]
    assert {each[at : at + size].count("s") for each in series for at in range(0, 100, size)} == {size // 2}


def test_every_order_of_a_block_is_as_likely(tmp_path):
    found = arms(key_file(tmp_path, "2:4"), map(str, range(1, 2401)))
    counts = Counter(found[at : at + 4] for at in range(0, 2400, 4))
    assert list(counts.values()) == pytest.approx([100] * 6, abs=30)


@pytest.mark.parametrize("participant", [None, "Ada", "P07b"])
def test_balance_needs_a_numbered_participant(tmp_path, participant):
    with pytest.raises(InputError, match="ends in one, as P07"):
        assign(key_file(tmp_path, "2:4"), participant, "1234")


@pytest.mark.parametrize("size", [-2, 3, 102])
def test_a_block_that_cannot_be_balanced_makes_no_key(tmp_path, size):
    with pytest.raises(InputError, match="even number"):
        make_key(tmp_path / "key", size)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_key_is_read_as_an_editor_saves_it(tmp_path, encoding):
    key = key_file(tmp_path, "2:100")
    wanted = assign(key, "P1")
    key.write_text(key.read_text(), encoding, newline="\r\n")
    assert assign(key, "P1") == wanted


@pytest.mark.parametrize(
    ("kind", "cause"), [("3", "later release"), ("2:3", "not a study"), ("2", "not a study")]
)
def test_a_key_of_another_form_is_refused(tmp_path, kind, cause):
    with pytest.raises(InputError, match=cause):
        assign(key_file(tmp_path, kind), "P1")


def test_codes_that_are_nearly_the_same_are_warned_of(donor, tmp_path):
    key, study = key_file(tmp_path, "1"), tmp_path / "study"
    number = next(n for n in range(10, 99) if arms(key, [f"P{n}", f"p{n}"]) == "rs")
    write_recording(study / "a", key, f"P{number}")
    (study / "notes.txt").touch()
    assert code_warnings(f"P{number}", study) == code_warnings(f"Q{number}", study) == []
    given = options(f"feedback.sham={donor}", f"feedback.blind={key}", f"feedback.participant=p{number}")
    done = pineal("run", "--fast", "--duration", 1, "--out", study, *given)
    assert f"is 'p{number}', but {study} also has 'P{number}'" in done.stderr
    assert f"'P{number}' (real) and 'p{number}' (sham)" in pineal("unblind", *study.iterdir()).stderr


def test_the_table_has_each_participant_as_text(tmp_path):
    key, codes = key_file(tmp_path, "2:0"), ["P07", '=1+1;"=2",\n@灯\udcff', None]
    folders = [write_recording(tmp_path / name, key, code) for name, code in zip("abc", codes, strict=True)]
    conditions = pineal_json("unblind", *folders)["conditions"]
    done = pineal("unblind", *folders, "-o", tmp_path / "arms.csv")
    assert done.stdout == "".join(f"{conditions[str(folder)]}  {folder}\n" for folder in folders)
    with (tmp_path / "arms.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["participant"] for row in rows] == ["P07", '\'=1+1;"=2", @灯\\udcff', ""]
    assert rows[0] == {
        "participant": "P07",
        "condition": assign(key, "P07")[0],
        "blind": "True",
        "protocol": "smr",
        "start": "2026-03-14T13:05:00+01:00",
        "duration_s": "60.0",
        "folder": str(folders[0]),
        "continues": "",
    }
    assert [row["participant"] for row in pineal_json("unblind", *folders)["recordings"]] == codes


def test_the_table_replaces_neither_the_key_nor_a_recordings_file(tmp_path):
    key = key_file(tmp_path, "2:0")
    folder = write_recording(tmp_path / "a", key, "P1")
    (folder / "bands.csv").write_text("kept")
    for path in (key, folder / "bands.csv"):
        before = path.read_bytes()
        pineal("unblind", folder, "-o", path, status=2)
        assert path.read_bytes() == before


def test_what_is_stray_or_damaged_does_not_hide_the_rest(tmp_path):
    key, study = write_key(tmp_path / "key", "sham", "P1"), tmp_path / "study"
    good = write_recording(study / "good", key, "P1")
    strays = [run(study, "run.mode=record", seconds=1), study / "notes.txt", study / "plots"]
    strays[1].touch()
    strays[2].mkdir()
    done = pineal("unblind", *strays, good)
    assert (done.stdout, done.stderr.count("left out")) == (f"sham  {good}\n", 3)
    assert "nothing to unblind" in pineal("unblind", *strays, status=2).stderr

    torn, bare = (shutil.copytree(strays[0], study / name) for name in ("torn", "bare"))
    (torn / "recording.json").write_text("{")
    (bare / "recording.json").unlink()
    foreign = write_recording(study / "foreign", write_key(tmp_path / "other", "real", "P1"), "P1")
    done = pineal("unblind", torn, bare, foreign, study / "gone", good, "--key", key, status=2)
    assert (done.stdout, done.stderr.count("Error: ")) == (f"sham  {good}\n", 4)


@pytest.mark.parametrize("feedback", [{"condition": "blind", "seal": {"lot": 7}}, {"condition": 7}])
def test_a_damaged_seal_or_condition_is_never_read_as_real(tmp_path, feedback):
    (tmp_path / "recording.json").write_text(json.dumps({"feedback": feedback}))
    assert "neither a condition nor a whole seal" in pineal("unblind", tmp_path, status=2).stderr
