"""Sham feedback: the rewards of an earlier recording, the donor, in a new order for each run."""

import contextlib
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from appliance.config.protocol import Protocol
from appliance.errors import InputError
from appliance.storage import manifest
from appliance.storage.readers import open_signal
from appliance.storage.readers.folder import folder_of
from appliance.stream import ARTEFACT, PHASES, Samples

_DONOR_SAMPLES = 2**20  # From its first training on. Cleaning takes about 60 bytes for each.
_SHORTEST_DONOR_S = 5
_SHAM_S, _SHAM_SAMPLES = 3600, 2**21  # A sham is made up to whichever is less, and then repeats.
_PIECE_S = 10.0
_FEWEST_PIECES = 8
_GLIDE_S = 0.2
_NOTHING, _FADED = 1e-9, 1e-3  # The first is under one step of the stored reward.


def donor_rewards(path: Path, rate_hz: float) -> Samples:
    """The rewards of a recording's training at this rate, as a ring with no seams.

    What its gate silenced is left out. The listener's own gate acts too, so a sham would have twice the gaps.
    """
    donor = open_signal(path, channels=["Reward"])
    pieces, artefacts, training, trained = [np.empty(0)], [], False, 0
    left = _DONOR_SAMPLES * min(1.0, donor.rate_hz / rate_hz)
    for start, (reward,), annotations in donor.blocks():
        wanted = np.full(len(reward), training)
        for annotation in sorted(a for a in annotations if a.text in PHASES):
            wanted[max(0, annotation.start - start) :] = training = annotation.text == "training"
        pieces.append(np.where(wanted, reward, np.nan))
        artefacts += [a for a in annotations if a.text.startswith(ARTEFACT)]
        trained += int(wanted.sum())
        if trained and (left := left - len(reward)) <= 0:
            break
    whole = np.concatenate(pieces)
    for start, _, length in artefacts:  # The reward is later than a span by the sensor's delay.
        span = whole[start : start + length]
        span[span < _NOTHING] = np.nan
    kept = np.flatnonzero(np.isfinite(whole) & ~_is_gated(whole))
    if trained < _SHORTEST_DONOR_S * donor.rate_hz or len(kept) < donor.rate_hz:
        raise InputError(
            f"{path} has under {_SHORTEST_DONOR_S} s of clean training, too little for a sham. Name another."
        )
    rewards, glide = whole[kept], np.linspace(1, 0, round(_GLIDE_S * donor.rate_hz), endpoint=False)
    for seam in (*np.flatnonzero(np.diff(kept) > 1) + 1, 0):
        after = rewards[seam : seam + len(glide)]
        after += (rewards[seam - 1] - after) * glide[: len(after)]
    times = np.arange(int(len(kept) * rate_hz / donor.rate_hz)) * (donor.rate_hz / rate_hz)
    return np.asarray(np.interp(times, np.arange(len(kept)), rewards).clip(0, 1))


def _is_gated(rewards: Samples) -> NDArray[np.bool_]:
    """Lost contact has no annotation. But a gate acts at a stroke, and an earned reward fades out and in."""
    is_gated = rewards < _NOTHING
    padded = np.pad(rewards, 1, constant_values=np.nan)
    for start, end in np.flatnonzero(np.diff(is_gated, prepend=False, append=False)).reshape(-1, 2):
        is_gated[start:end] = not (padded[start] < _FADED and padded[end + 1] < _FADED)
    return is_gated


def shuffled(rewards: Samples, rate_hz: float, random: np.random.Generator) -> Samples:
    """A ring of rewards, cut and shuffled anew for each time round.

    Every cut is where the reward rises through its mean. So any piece can follow any other with no step,
    and each time round has the donor's own levels, bursts and pauses.
    """
    is_high = rewards > rewards.mean()
    rises = np.flatnonzero(is_high & ~np.roll(is_high, 1))
    if len(rises) < 2:
        return rewards
    count = min(len(rises), max(_FEWEST_PIECES, round(len(rewards) / (_PIECE_S * rate_hz))))
    pieces: list[Samples] = []
    for _ in range(-(-min(round(_SHAM_S * rate_hz), _SHAM_SAMPLES) // len(rewards))):
        cuts = np.sort(random.choice(rises, count, replace=False))
        cut = np.split(np.roll(rewards, -cuts[0]), cuts[1:] - cuts[0])
        pieces += [cut[index] for index in random.permutation(count)]
    return np.concatenate(pieces)


def donor_warnings(path: Path, name: str, protocol: Protocol) -> list[str]:
    """Why a listener might tell this donor's rewards from those earned with the protocol of this name."""
    folder = folder_of(path)
    feedback = manifest.load_or_empty(folder).feedback if folder else None
    if not (folder and feedback and feedback.protocol):
        return [f"The sham's donor {path} does not say which protocol it had. Check that it was {name}."]
    found, rules = [], _recorded_rules(folder)
    if rules != _rules(protocol) if rules else feedback.protocol != name:
        other = f"{feedback.protocol}, not {name}" if feedback.protocol != name else f"other rules for {name}"
        found.append(
            f"The sham's donor {path} trained with {other}, so the arms may sound different. "
            "Record a donor with this protocol."
        )
    if feedback.is_blind or feedback.condition == "sham":
        found.append(
            f"The sham's donor {path} was itself a {'blind' if feedback.is_blind else 'sham'} run, "
            "so its rewards may come from any protocol. Name a run with real feedback."
        )
    return found


def _rules(protocol: Protocol) -> tuple[object, ...]:
    """What shapes the reward. The sound, the blocks and the choice of a site do not."""
    return *(replace(rule, site=None) for rule in (*protocol.reward, *protocol.inhibit)), protocol.reward_rate


def _recorded_rules(folder: Path) -> tuple[object, ...] | None:
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, msgspec.ValidationError):
        return _rules(msgspec.convert(manifest.read(folder)["feedback"]["definition"], Protocol))
    return None
