"""Reads a headset as a run would."""

import contextlib
import time

import numpy as np

from appliance.config.load import load_config
from appliance.sources.base import with_gaps_filled
from appliance.sources.catalog import open_source


def opened(source, *settings):
    return open_source(load_config(settings=settings, options={"run.source": source}))


def read(source, is_enough, each=lambda end: None):
    """The samples until `is_enough` of them, and each problem that the source had."""
    parts, problems, deadline_s = [], {}, time.monotonic() + 90
    with contextlib.closing(source.blocks()) as blocks:
        for start, samples_uv, _ in with_gaps_filled(blocks):
            parts.append(samples_uv)
            problems[source.problem] = True
            each(start + samples_uv.shape[1])
            if is_enough(whole_uv := np.hstack(parts)):
                break
            assert time.monotonic() < deadline_s, list(problems)
    return whole_uv, [problem for problem in problems if problem]


def length(count):
    return lambda samples_uv: samples_uv.shape[1] >= count


def back_after_gap(least, count=100):
    """At least so many samples are missing, and the last ones are there."""
    return lambda uv: np.isnan(uv[0]).sum() >= least and np.isfinite(uv[:, -count:]).all()
