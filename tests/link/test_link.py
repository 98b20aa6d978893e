import numpy as np
import pytest
from numpy.testing import assert_array_equal

from appliance.link import outbox
from appliance.link.base_station import GONE_S, quietest
from appliance.link.frames import Contact, Kind, Order, Verb, parse_header
from appliance.link.notes import Answer, Marker
from appliance.link.wearable import TAIL_S, Wearable
from appliance.stream import Annotation, Grade
from tests.link.star import RATE_HZ, Node, Star


def outage(star, seconds):
    star.air.down = True
    star.wait(seconds)
    star.air.down = False


def live_lag_s(star, run, wearable=0):
    return (run.outbox.samples - star.inbox(wearable).live_end) / RATE_HZ


def overheard(star, *kinds):
    packets = (packet for packet in star.air.heard if packet.payload)
    return list({p.payload: p for p in packets if parse_header(p.payload)[0] in kinds}.values())


def inject(star, payload, wearable=0):
    star.air.inject(star.base.end.channel, star.base.end.peers[wearable].keys.address, payload)
    star.wait(0.002)


@pytest.mark.parametrize("plus", [True, False])
@pytest.mark.parametrize("channels", [1, 3, 8])
def test_counts_and_gaps_arrive_as_they_were(channels, plus):
    star = Star(plus=plus)
    run = star.start(1.204, channels)
    run.counts[:, 100:137] = run.counts[-1, 200] = run.counts[0, -1] = np.nan
    star.deliver()
    assert_array_equal(star.received(), run.counts)
    assert not star.violations()


@pytest.mark.parametrize("burst", [1, 20])
def test_30_percent_loss_and_a_10_s_outage_lose_nothing(burst):
    star = Star()
    star.air.loss, star.air.ack_loss, star.air.burst = 0.3, 0.3, burst
    run = star.start(18)
    star.wait(3)
    outage(star, 10)
    star.deliver()
    assert_array_equal(star.received(), run.counts)
    assert star.inbox().filled > 600
    assert not star.violations()


def test_six_two_channel_wearables_at_10_percent_loss_lose_nothing():
    star = Star(6)
    star.air.loss = star.air.ack_loss = 0.1
    runs = [star.start(6, wearable=number) for number in range(6)]
    star.wait(3)
    assert max(live_lag_s(star, run, number) for number, run in enumerate(runs)) < 0.1
    star.deliver()
    for number, run in enumerate(runs):
        assert_array_equal(star.received(number), run.counts)
    assert not star.violations()


def test_after_an_outage_live_samples_come_before_the_backlog():
    star = Star()
    run = star.start(14)
    star.wait(2)
    outage(star, 10)
    assert star.wait(0.5, lambda: live_lag_s(star, run) < 0.05)
    assert star.inbox().live_end - star.inbox().settled_end > 9.5 * RATE_HZ


@pytest.mark.parametrize("lost", [256, 258])
def test_pieces_that_outlast_the_backlog_are_a_gap_of_exact_length(lost, monkeypatch):
    monkeypatch.setattr(outbox, "BACKLOG_S", 1.6)  # A hundred pieces, of four samples each.
    star = Star()
    run = star.start(12)
    assert star.wait(5, lambda: run.outbox.count == 100 == star.inbox().settled)
    star.air.down = True
    assert star.wait(10, lambda: run.outbox.oldest == 100 + lost)
    run.due_s = star.clock.now_s + 1  # No more expire while the link comes back.
    star.air.down = False
    star.deliver()
    run.counts[:, 400 : 400 + 4 * lost] = np.nan
    assert_array_equal(star.received(), run.counts)
    assert run.outbox.expired == lost


@pytest.mark.parametrize("end", ["base", "wearable"])
@pytest.mark.parametrize("fault", ["reset", "hang", "bus 00", "bus FF"])
def test_a_chip_that_fails_mid_run_is_set_up_again_and_nothing_is_lost(end, fault):
    star = Star()
    node = star.base if end == "base" else star.wearables[0]
    run = star.start(4, channels=1)
    star.wait(1.5)
    if fault == "reset":
        node.chip.brown_out()
    elif fault == "hang":
        node.chip.hang(True)
        star.wait(1.5)
        node.chip.hang(False)
    else:
        node.board.stick_bus(0, int(fault[-2:], 16))
        star.wait(1.5)
        assert f"all {fault[-2:]}" in node.end.fault
        node.board.stick_bus(0, None)
    star.deliver()
    assert_array_equal(star.received(), run.counts)
    assert node.end.fault is None
    assert node.end.counts["chip_faults"] or (end, fault) == ("base", "hang")


def test_what_the_bases_chip_acknowledged_and_then_lost_is_sent_again():
    star = Star()
    run = star.start(3)
    star.wait(1.5)
    run.outbox.tell(Marker(0, 7, "kept"))
    star.base.stalled = True
    star.wait(0.2)
    star.base.chip.brown_out()
    star.base.stalled = False
    star.deliver()
    assert_array_equal(star.received(), run.counts)
    assert list(star.inbox().markers) == [Annotation(7, "kept")]


def test_a_base_that_restarts_gets_all_that_the_old_one_had_not_confirmed():
    star = Star()
    run = star.start(8)
    star.wait(2)
    old = star.inbox()
    star.base.restart()
    star.deliver()
    first = star.inbox().first_sample
    assert 0 < first <= old.settled_end
    assert_array_equal(star.received(), run.counts[:, first:])


def test_a_wearable_that_restarts_ends_its_old_run_and_begins_another():
    star = Star()
    star.start(60)
    star.wait(2)
    old = star.inbox()
    star.runs.clear()
    star.wearables[0].restart()
    run = star.start(2)
    star.deliver()
    assert old.finished
    assert_array_equal(star.received(), run.counts)


def test_a_run_that_cannot_be_delivered_holds_up_the_next_for_a_bounded_time():
    star = Star()
    star.air.down = True
    star.start(0.5)
    star.wait(1)
    star.runs.clear()
    run = star.start(1)
    star.wait(TAIL_S + 0.5)
    star.air.down = False
    star.deliver(3)
    assert_array_equal(star.received(), run.counts)


def test_the_base_gives_up_on_a_wearable_that_stays_away():
    star = Star()
    star.start(60)
    star.wait(1.5)
    inbox, star.wearables[0].stalled = star.inbox(), True
    star.runs.clear()
    star.wait(5)
    assert inbox.silent
    assert not inbox.finished
    star.clock.now_s += GONE_S
    star.wait(0.5)
    assert inbox.finished


def test_markers_contact_and_battery_travel_once_each_through_loss_and_a_new_link():
    star = Star()
    star.air.loss = star.air.ack_loss = 0.3
    run, wearable = star.start(6), star.wearables[0].end
    wearable.battery_percent, wearable.contacts = 57, [Contact(0, Grade.POOR, (0.5, 12.0))]
    markers = [Annotation(number, f"目を\t閉じる\n{number}" * number) for number in range(1, 21)]
    for serial, marker in enumerate(markers):
        run.outbox.tell(Marker(serial, *marker))
    assert star.wait(5, lambda: star.inbox() and star.inbox().markers)
    links = wearable.counts["links"]
    wearable._unlink()
    star.deliver()
    peer = star.base.end.peers[0]
    assert wearable.counts["links"] == links + 1
    assert list(peer.inbox.markers) == markers
    assert (peer.battery_percent, peer.contacts) == (57, {0: wearable.contacts[0]})


def test_an_order_is_given_once_and_its_answer_comes_back_on_a_later_link():
    star = Star()
    star.air.loss = star.air.ack_loss = 0.2
    peer, wearable = star.base.end.peers[0], star.wearables[0].end
    peer.order = order = Order(99, Verb.SET, 12.0, None)
    star.wait(3)
    star.start(5)
    star.wait(1)
    wearable.answer = Answer(99, "no")
    assert star.wait(3, lambda: peer.answer == wearable.answer)
    assert wearable.orders.get_nowait() == order
    assert wearable.orders.empty()


def test_a_move_to_a_quiet_channel_strands_nobody_and_hardly_delays_those_who_were_told():
    star = Star(3)
    runs = [star.start(10, channels=1, wearable=number) for number in range(3)]
    star.air.noisy_channels = {*range(2, 30), *range(50, 82)}
    scan = star.base.end.scan()
    assert star.wait(5, scan.done)
    assert {channel for channel, share in scan.result().items() if share > 0.5} == {
        channel for channel in star.air.noisy_channels if channel % 2 == 0
    }
    channel = quietest(scan.result())
    assert channel in (38, 40)
    star.wearables[2].stalled = True
    star.base.end.move(channel)
    assert not star.wait(2, lambda: max(live_lag_s(star, runs[n], n) for n in (0, 1)) > 0.25)
    star.wearables[2].stalled = False
    star.deliver()
    for number, run in enumerate(runs):
        assert star.wearables[number].end.channel == channel
        assert_array_equal(star.received(number), run.counts)


def test_forged_replayed_and_foreign_frames_are_counted_and_dropped():
    star = Star()
    run = star.start(4)
    star.wait(2)
    genuine = [
        overheard(star, kind)[-1].payload for kind in (Kind.SAMPLES, Kind.NOTE, Kind.STATUS, Kind.HELLO)
    ]
    star.wearables[0].stalled, before = True, star.base.end.counts.copy()
    star.wait(0.02)
    for frame in genuine:
        inject(star, frame)
        inject(star, frame[:-1] + bytes([frame[-1] ^ 1]))
    inject(star, genuine[0][:3] + bytes([genuine[0][3] + 9]) + genuine[0][4:])  # Moved to another place.
    inject(star, genuine[0], wearable=1)
    inject(star, b"\xff" * 32)
    inject(star, genuine[3][:3] + b"\x02" + genuine[3][4:])  # A later version.
    assert star.base.end.counts - before == {"replayed": 4, "forged": 6, "foreign": 2}
    star.wearables[0].stalled = False
    star.deliver()
    assert_array_equal(star.received(), run.counts)


def test_a_whole_recorded_link_does_nothing_to_a_base_that_has_restarted():
    star = Star()
    star.start(1)
    star.deliver()
    recorded = overheard(star, Kind.HELLO, Kind.STATUS, Kind.NOTE, Kind.SAMPLES)
    star.wearables[0].stalled = True
    star.base.restart()
    star.wait(0.5)
    for packet in recorded:
        inject(star, packet.payload)
    assert star.inbox() is None
    assert star.base.end.counts["forged"] > 60


def test_two_starts_from_the_same_state_share_no_key_stream_and_show_no_samples():
    def on_air():
        star = Star()
        run = star.start(1)
        run.counts[:] = 0
        star.deliver()
        return {packet.payload[4:28] for packet in overheard(star, Kind.SAMPLES)}

    first, second = on_air(), on_air()
    assert len(first) == len(second) == 63
    assert not first & second
    assert bytes(24) not in first


def test_a_wearable_with_another_key_is_not_heard_and_says_so():
    star = Star(0)
    star.wearables.append(Node(star, Wearable, key=bytes(32)))
    star.start(1)
    star.wait(5)
    assert star.inbox() is None
    assert "same key" in star.wearables[0].end.problem


def test_a_second_wearable_with_the_same_number_cannot_take_over(caplog):
    star = Star()
    run = star.start(6)
    star.wait(1.5)
    inbox = star.inbox()
    star.wearables.append(Node(star, Wearable))
    star.wait(4.4)
    star.wearables.pop().end.stop()
    star.deliver()
    assert star.inbox() is inbox
    assert_array_equal(star.received(), run.counts)
    assert "Two wearables have the number 1" in caplog.text
