import edfio
import numpy as np
import pytest

from appliance.analysis.offline import Offline
from appliance.errors import InputError
from tests.signals import background, configure, sine, write_csv


def test_the_average_reference_leaves_out_a_site_that_only_a_span_marks_as_off(tmp_path):
    a_uv, b_uv, c_uv = (background(10, seed=seed) for seed in range(3))
    c_uv[1000:1500] += sine(9, 300, 2)
    signals = [
        edfio.BdfSignal(values, 250, label=label, physical_dimension="uV", physical_range=(-2000, 2000))
        for label, values in {"A": a_uv, "B": b_uv, "C": c_uv}.items()
    ]
    edfio.Bdf(signals, annotations=[edfio.EdfAnnotation(4, 2, "contact off C")]).write(tmp_path / "in.bdf")
    found_uv = Offline(tmp_path / "in.bdf", configure('input.reference=["average"]')).whole().samples_uv
    assert np.flatnonzero(np.isnan(found_uv[2])).tolist() == list(range(1000, 1500))
    assert found_uv[0, 1000:1500] == pytest.approx(-found_uv[1, 1000:1500])


def test_a_signal_that_the_memory_cannot_hold_is_refused(tmp_path, monkeypatch):
    path = write_csv(tmp_path / "in.csv", 250, Oz=background(10))
    monkeypatch.setattr("os.sysconf", {"SC_PHYS_PAGES": 16, "SC_PAGE_SIZE": 4096}.get)
    with pytest.raises(InputError, match="at most 2,048 values"):
        Offline(path, configure()).whole()
