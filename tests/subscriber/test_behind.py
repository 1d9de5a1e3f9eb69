"""A subscriber that falls behind, and one whose service starts again. Clocks are moved, not waited for."""

import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import obspy
import pytest

from rt6c import Block, Rt6cError, Subscriber
from rt6c.core.block import COLUMNS, Timing
from rt6c.wire import backlog
from rt6c.wire import publisher as publishing
from rt6c.wire import subscriber as subscribing
from tests.subscriber.publishing import START_NS, join, publisher
from tests.support.live import PATIENCE_S


class Clock:
    """Stands in for the module `time`."""

    monotonic = staticmethod(time.monotonic)

    def __init__(self):
        self.passed_s = self.publisher_ahead_s = 0

    def monotonic_ns(self):
        return round(self.passed_s * 1e9)

    def time_ns(self):
        return 2 * 10**18 + self.monotonic_ns()


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for module in (backlog, subscribing):
        monkeypatch.setattr(module, "time", clock)
    theirs = SimpleNamespace(time_ns=lambda: clock.time_ns() + round(clock.publisher_ahead_s * 1e9))
    monkeypatch.setattr(publishing, "time", theirs)
    return clock


@contextmanager
def connected(**options):
    with publisher() as source, Subscriber(source.endpoint, status=True, motion=True, **options) as subscriber:
        join(source, subscriber)
        yield source, subscriber


def send(source, clock, numbers):
    """A block each second. The heartbeat after them is queued before the next is sent."""
    for seq in numbers:
        clock.passed_s += 1
        source.send_block(rows_from(seq, 200 * seq, 200))
    source.send_json("status", "XX.BS1", {})


def taken(subscriber):
    """Up to the next heartbeat, each with how long it waited."""
    found = []
    while getattr(message := subscriber.receive(PATIENCE_S), "kind", None) != "status":
        found.append((message, subscriber.behind_s))
    return found


def rows_from(seq, first, count, flags=(), error=0.0):
    """Each row holds its own number."""
    data = np.repeat(np.arange(first, first + count)[:, None] + error, 9, axis=1)
    return Block("XX.BS1", seq, START_NS + first * 5_000_000, 200.0, COLUMNS, flags, data, Timing(0, 0, 0))


def one_by_one(source, subscriber, clock, numbers):
    found = []
    for seq in numbers:
        send(source, clock, [seq])
        found += taken(subscriber)
    return found


@pytest.mark.parametrize("publisher_ahead_s", [0, 1000, -1000])
def test_it_says_how_far_behind_it_is_whatever_the_other_clock_reads(clock, caplog, publisher_ahead_s):
    clock.publisher_ahead_s = publisher_ahead_s
    with connected() as (source, subscriber):
        assert max(behind_s for _, behind_s in one_by_one(source, subscriber, clock, range(3))) <= 1
        assert not caplog.text
        send(source, clock, range(3, 84))
        time.sleep(0.2)  # for the queue to fill
        behind_s = [behind_s for _, behind_s in taken(subscriber)]
    assert behind_s == pytest.approx(range(80, -1, -1), abs=1.01)
    assert len(caplog.records) == 1 and "s behind the publisher" in caplog.text
    assert not subscriber.skipped


def test_it_skips_to_the_present_but_no_other_kind_of_message(clock, caplog):
    with connected(max_behind_s=10) as (source, subscriber):
        assert len(one_by_one(source, subscriber, clock, range(2))) == 2
        clock.passed_s += 1
        source.send_block(rows_from(2, 400, 200))
        source.send_json("motion", "XX.BS1", {"v": 1})
        send(source, clock, range(3, 83))
        clock.passed_s += 0.5
        time.sleep(0.2)
        assert [(message.kind, message.body) for message, _ in taken(subscriber)] == [("motion", {"v": 1})]
        assert [each.seq for each, _ in one_by_one(source, subscriber, clock, range(83, 86))] == [83, 84, 85]
    assert (subscriber.skipped, subscriber.lost) == ({"XX.BS1": 81}, {})
    assert caplog.text.count("skipping to the present") == 1


def test_a_step_or_a_drift_of_the_publisher_s_clock_is_no_reason_to_skip(clock):
    with connected(max_behind_s=2) as (source, subscriber):
        for seq, ahead_s in enumerate([0, 0, 500, 500, -300, -300, -300]):
            clock.publisher_ahead_s = ahead_s
            assert len(one_by_one(source, subscriber, clock, [seq])) == 1
        clock.passed_s += 86_400
        clock.publisher_ahead_s -= 4
        assert len(one_by_one(source, subscriber, clock, [7])) == 1
    with pytest.raises(Rt6cError, match="max_behind_s"):
        Subscriber("tcp://127.0.0.1:5556", max_behind_s=0)


RESTARTS = [
    rows_from(0, 0, 100),
    rows_from(1, 100, 100),
    rows_from(2, 200, 16, ("provisional",), error=0.25),  # a clean stop
    rows_from(2, 200, 100),
    rows_from(3, 300, 100),
    rows_from(2, 200, 70),  # a crash
    rows_from(3, 270, 100),
    rows_from(4, 370, 100),
]


def received(blocks, **options):
    with connected(**options) as (source, subscriber):
        for each in blocks:
            source.send_block(each)
        source.send_json("status", "XX.BS1", {})
        return [each for each, _ in taken(subscriber)]


def test_rows_that_come_again_are_marked_and_otherwise_as_they_were_sent():
    blocks = received(RESTARTS)
    assert [each.repeated_rows for each in blocks] == [0, 0, 0, 16, 0, 70, 100, 30]
    assert [(each.flags, len(each.data)) for each in blocks] == [(each.flags, len(each.data)) for each in RESTARTS]


def test_without_them_the_blocks_merge_into_one_clean_trace():
    stream = sum((each.to_stream() for each in received(RESTARTS, repeats=False)), obspy.Stream()).merge()
    assert len(stream) == 9
    assert not np.ma.isMaskedArray(stream[0].data) and stream[0].data.tolist() == list(range(470))


def test_a_station_s_clock_that_steps_back_or_strays_ahead_hides_no_new_rows():
    stepped = [rows_from(0, 1000, 100), rows_from(1, 0, 100, ("clock", "restart")), rows_from(2, 100, 100)]
    strayed = [rows_from(3, 10**12, 100, ("restart",)), rows_from(0, 200, 100)]
    assert [len(each.data) for each in received(stepped + strayed, repeats=False)] == [100] * 5
