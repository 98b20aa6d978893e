"""Public recordings, against MNE, pyEDFlib, edfio and NumPy."""

import edfio
import mne
import numpy as np
import pyedflib
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from appliance.errors import InputError
from appliance.storage.readers import open_signal
from tests.storage.readers.reading import names, read


def files(folder, pattern):
    found = sorted(folder.glob(pattern))
    assert found
    return found


def test_eegmmidb_matches_mne(data):
    for path in files(data, "eegmmidb/*.edf"):
        raw = mne.io.read_raw_edf(path, verbose="error")
        signal, samples, annotations = read(path)
        assert (signal.rate_hz, names(signal)) == (160, [name.rstrip(".") for name in raw.ch_names])
        assert_allclose(samples, raw.get_data() * 1e6, rtol=0, atol=1e-9)
        assert [note.text for note in annotations] == list(raw.annotations.description)


@pytest.mark.filterwarnings("ignore::UserWarning:edfio")
def test_every_fast_signal_of_the_quirky_files_matches_edfio(data):
    for path in files(data, "edf-format/*/*.?df"):
        theirs = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path)
        if not theirs.signals:
            with pytest.raises(InputError, match="only annotations"):
                open_signal(path)
        for number, their in enumerate(theirs.signals, 1):
            if their.sampling_frequency >= 100:
                signal, samples, _ = read(path, str(number))
                factor = 1e6 if their.physical_dimension == "V" else 1
                assert signal.rate_hz == their.sampling_frequency
                assert_allclose(samples[0], their.data * factor, rtol=0, atol=1e-7, err_msg=str(path))
            else:
                with pytest.raises(InputError, match=f"sampled at {their.sampling_frequency:g} Hz. Choose"):
                    open_signal(path, channels=[str(number)])


def test_values_and_annotations_match_pyedflib(data):
    for path in files(data, "edf-format/pyedflib/*.?df"):
        signal, samples, annotations = read(path, "1")
        with pyedflib.EdfReader(str(path)) as theirs:
            assert_allclose(samples[0], theirs.readSignal(0), rtol=0, atol=1e-9)
            onsets_s, _, texts = theirs.readAnnotations()
            if theirs.filetype == pyedflib.FILETYPE_EDF:
                continue  # pyEDFlib looks for annotations only in files marked EDF+
        expected = sorted(zip(np.round(onsets_s * signal.rate_hz), texts, strict=True))
        assert sorted((note.start, note.text) for note in annotations) == expected


def test_bonn_matches_numpy(data):
    for path in files(data, "bonn/*/*1.txt"):
        assert_array_equal(read(path, rate_hz=173.61)[1][0], np.loadtxt(path))


def test_two_part_matches_numpy(data):
    for path in files(data, "two-part/*.csv"):
        signal, samples, _ = read(path, default_count=2)
        assert (signal.rate_hz, names(signal)) == (250, ["v1", "v2"])
        assert_array_equal(samples, np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:3].T * 1000)


def test_openbci_gives_its_one_live_channel(data):
    for path in files(data, "openbci/*.txt"):
        signal, samples, _ = read(path)
        assert (signal.rate_hz, names(signal)) == (250, ["ch2"])
        assert_array_equal(samples[0], np.loadtxt(path, delimiter=",", comments="%")[:, 2])


def test_muse_gives_four_channels_and_its_markers(data):
    for path in files(data, "p300-muse/*.csv"):
        columns = np.loadtxt(path, delimiter=",", skiprows=1).T
        signal, samples, annotations = read(path)
        assert (signal.rate_hz, names(signal)) == (256, ["TP9", "AF7", "AF8", "TP10"])
        assert_array_equal(samples, columns[1:5])
        expected = [(row, f"{columns[6, row]:.0f}") for row in np.flatnonzero(columns[6])]
        assert [(note.start, note.text) for note in annotations] == expected
