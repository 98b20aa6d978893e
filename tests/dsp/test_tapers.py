import pytest
from scipy.signal.windows import dpss

from appliance.dsp.tapers import slepian


@pytest.mark.parametrize(("size", "time_bandwidth", "count"), [(640, 2, 3), (695, 4, 7)])
def test_they_are_scipys(size, time_bandwidth, count):
    tapers, shares = slepian(size, time_bandwidth, count)
    theirs, their_shares = dpss(size, time_bandwidth, count, return_ratios=True)
    assert abs((tapers * theirs).sum(axis=1)) == pytest.approx(1)
    assert shares == pytest.approx(their_shares)
