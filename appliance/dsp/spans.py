"""Turns a condition on each sample into the spans for which it held."""

import numpy as np
from numpy.typing import NDArray

from appliance.stream import Annotation


class Spans:
    def __init__(self, text: str) -> None:
        self._text = text
        self._since: int | None = None
        self.count = 0
        self.samples = 0

    def update(self, start: int, holds: NDArray[np.bool_]) -> list[Annotation]:
        """Give the spans that ended among these samples."""
        ended = []
        for index in (start + np.flatnonzero(np.diff(holds, prepend=self._since is not None))).tolist():
            if self._since is None:
                self._since = index
            else:
                ended += self.close(index)
        return ended

    def close(self, end: int) -> list[Annotation]:
        """Give the span that is still open, if any."""
        since, self._since = self._since, None
        if since is None or end <= since:
            return []
        self.count += 1
        self.samples += end - since
        return [Annotation(since, self._text, end - since)]
