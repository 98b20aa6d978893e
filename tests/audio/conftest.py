import numpy as np
import pytest
from msgspec.structs import replace
from scipy.io import wavfile

from appliance.config.sound import Voice


@pytest.fixture(params=["calm", "quick"])
def either_voice(request, voice):
    return replace(voice, response=request.param)


@pytest.fixture(params=["tone", "soundscape", "chimes", "wav", "binaural"])
def voice(request, tmp_path):
    if request.param != "wav":
        return Voice(kind=request.param)
    wavfile.write(tmp_path / "a.wav", 44_100, np.cos(2 * np.pi * 437.3 * np.arange(50_000) / 44_100))
    return Voice(kind="wav", file=str(tmp_path / "a.wav"))
