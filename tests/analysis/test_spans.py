from hypothesis import given
from hypothesis import strategies as st

from appliance.analysis.spans import Spans


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(1, 15))), st.integers(0, 40), st.integers(0, 40))
def test_spans_cover_just_their_samples(spans, start, count):
    expected = [any(at <= n < at + length for at, length in spans) for n in range(start, start + count)]
    assert Spans((at, at + length) for at, length in spans).cover(start, start + count).tolist() == expected
