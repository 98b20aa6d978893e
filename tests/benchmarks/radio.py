"""The link's delay, throughput and duty cycle, on the chip's model and virtual time.

The computer takes no time here, but for its SPI transfers.
"""

import numpy as np

from tests.link.star import Star

THESIS_MS_A_S = 32.0  # On the air, for one 16-bit channel.
SECONDS = 10


def steady(wearables, channels, rate_hz, loss):
    star = Star(wearables)
    star.air.loss = star.air.ack_loss = loss
    runs = [star.start(SECONDS + 3, channels, number, rate_hz) for number in range(wearables)]
    star.wait(2)
    chip, run, inbox = star.wearables[0].chip, runs[0], star.inbox()
    began_s, air_s, given, delays_s, missing = star.clock.now_s, chip.air_time_s, inbox.live_end, [], 0
    while star.clock.now_s < began_s + SECONDS:
        star.wait(1, lambda given=given: inbox.live_end > given)
        came = ~np.isnan(inbox.counts(given, inbox.live_end)).any(axis=0)
        taken_s = run.began_s + np.arange(given + 1, inbox.live_end + 1) / rate_hz
        delays_s += (star.clock.now_s - taken_s[came]).tolist()
        missing, given = missing + (~came).sum(), inbox.live_end
    air_ms = 1000 * (chip.air_time_s - air_s) / (star.clock.now_s - began_s)
    star.deliver()
    whole = all(np.array_equal(star.received(number), run.counts) for number, run in enumerate(runs))
    median_ms, worst_ms = 1000 * np.percentile(delays_s, [50, 99])
    print(
        f"| {wearables} × {channels} × {rate_hz} | {loss:.0%} | {median_ms:.0f} | {worst_ms:.0f} "
        f"| {missing / (missing + len(delays_s)):.1%} | {air_ms:.1f} "
        f"| {air_ms / channels / THESIS_MS_A_S:.2f} | {'yes' if whole else 'NO'} |"
    )


def catching_up(loss):
    star = Star()
    star.air.loss = star.air.ack_loss = loss
    run = star.start(60)
    star.wait(2)
    star.air.down = True
    star.wait(10)
    star.air.down = False
    inbox, began_s = star.inbox(), star.clock.now_s
    star.wait(10, lambda: run.outbox.samples - inbox.live_end < 10)
    live_s, settled = star.clock.now_s, inbox.settled
    star.wait(40, lambda: run.outbox.samples - inbox.settled_end < 10)
    per_s = (inbox.settled - settled) / (star.clock.now_s - live_s)
    print(
        f"| {loss:.0%} | {1000 * (live_s - began_s):.0f} | {star.clock.now_s - began_s:.1f} "
        f"| {per_s:.0f} | {per_s * 24 * 8 / 1000:.0f} |"
    )


def main():
    print(
        "| Wearables × channels × Hz | Loss | Median delay, ms | 99 %, ms | Missing live | Sending, ms/s "
        "| A channel, against 32 ms/s | Recording whole |\n|---|---|---|---|---|---|---|---|"
    )
    for case in [
        (1, 1, 250, 0),
        (1, 2, 250, 0),
        (1, 2, 250, 0.3),
        (1, 8, 250, 0),
        (1, 8, 500, 0.1),
        (6, 2, 250, 0.1),
        (2, 8, 250, 0.1),
    ]:
        steady(*case)
    print("\n| Loss | Live again, ms | Filled, s | Frames/s | kbit/s of samples |\n|---|---|---|---|---|")
    for loss in (0, 0.1, 0.3):
        catching_up(loss)
