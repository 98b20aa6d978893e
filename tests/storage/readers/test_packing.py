import bz2
import gzip
import io
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import savemat, wavfile

from appliance.errors import InputError
from appliance.storage.readers import open_signal, packing
from tests.storage.readers.reading import read

EEG = np.random.default_rng(7).normal(0, 20, 300).round(2)
TEXT = "time,Oz (µV)\r\n" + "".join(f"{n / 250},{value}\r\n" for n, value in enumerate(EEG))


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return file.getvalue()


PACKED = {
    "zip": zipped({"log.csv": TEXT}),
    "zip from a Mac": zipped({"a/": "", "a/log.csv": TEXT, "a/.DS_Store": "x", "__MACOSX/a/._log.csv": "x"}),
    "gzip": gzip.compress(TEXT.encode(), mtime=0),
    "gzip of UTF-16": gzip.compress(TEXT.encode("utf-16"), mtime=0),
}
REFUSED = {
    "holds 2 files": zipped({"a.csv": TEXT, "b.csv": TEXT}),
    "is a spreadsheet": zipped({"xl/workbook.xml": "", "xl/styles.xml": ""}),
    "unusual compression": zipped({"a.csv": TEXT}, zipfile.ZIP_BZIP2),
    "damaged archive": PACKED["gzip"][:-20],
    "packed EDF, BDF or XDF": gzip.compress(b"XDF:\1"),
    "bzip2": bz2.compress(TEXT.encode()),
    "BrainVision": b"Brain Vision Data Exchange Header File Version 1.0\n[Channel Infos]\nCh1=Oz,,0.1\n",
    "MATLAB": written(lambda file: savemat(file, {"eeg": EEG})),
    "NumPy": written(lambda file: np.save(file, EEG)),
    "sound file": written(lambda file: wavfile.write(file, 8000, EEG)),
    "no known format": bytes(range(256)),
}


@pytest.fixture
def saved(tmp_path):
    def write(content):
        (tmp_path / "log").write_bytes(content)
        return tmp_path / "log"

    return write


@pytest.mark.parametrize("kind", PACKED)
def test_a_packed_table_reads_as_a_plain_one(saved, kind):
    assert_array_equal(read(saved(PACKED[kind]))[1], [EEG])


@pytest.mark.parametrize("cause", REFUSED)
def test_another_format_is_refused_by_name(saved, cause):
    with pytest.raises(InputError, match=cause):
        open_signal(saved(REFUSED[cause]))


def test_only_an_archive_has_a_limit_on_its_size(saved, monkeypatch):
    monkeypatch.setattr(packing, "MAX_UNPACKED_BYTES", len(TEXT) - 100)
    assert open_signal(saved(TEXT.encode())).length == len(EEG)
    for kind in ("zip", "gzip"):
        with pytest.raises(InputError, match="unpacks to more than"):
            open_signal(saved(PACKED[kind]))


@settings(max_examples=200)
@given(kind=st.sampled_from(["zip", "gzip"]), at=st.integers(-90, 60), byte=st.integers(0, 255))
def test_a_damaged_archive_is_read_rightly_or_refused(saved, kind, at, byte):
    content = bytearray(PACKED[kind])
    content[at] = byte
    with suppress(InputError):
        assert_array_equal(read(saved(content))[1], [EEG])
