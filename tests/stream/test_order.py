import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from motifwatch.core.edges import EdgeBatch
from motifwatch.stream.buffer import ReorderBuffer
from motifwatch.stream.detailed_edges import DetailedEdges
from motifwatch.stream.order import LONG_AGO, EventOrder, Limits, OrderState
from motifwatch.stream.sources import Fetched
from motifwatch.times import DAY, HOUR, MINUTE

LIMITS = Limits(lateness_us=MINUTE, max_ahead_us=DAY, window_us=8 * DAY, history_us=100 * DAY)
YEAR = 365 * DAY
START = 50 * YEAR
NOW = START + 5 * YEAR


def edges_at(times):
    return EdgeBatch.of([f"a{n}" for n in range(len(times))], ["b"] * len(times), times)


class Stream:
    """An `EventOrder` that is rebuilt from its saved state before each call, as after a restart."""

    def __init__(self):
        self.state = OrderState()
        self.admitted, self.late, self.future = [], [], []

    def _with_order(self, action):
        order = EventOrder(LIMITS, self.state)
        result = action(order)
        self.state, rulings = order.state(), order.take_rulings()
        self.admitted += DetailedEdges.concat(rulings.admitted).time.tolist()
        self.late += [int(letter.payload) for letter in rulings.late_letters]
        self.future += [int(letter.payload) for letter in rulings.future]
        return result

    def send(self, times, partition="p"):
        rows = np.arange(len(times))
        fetched = Fetched(partition, [str(time).encode() for time in times], rows)
        self._with_order(lambda order: order.judge(fetched, edges_at(times), rows, NOW))
        return self

    def advance(self, **backlogs):
        return self._with_order(lambda order: order.advance(backlogs))

    def settle(self, final=False):
        self._with_order(lambda order: order.settle(final=final))
        return self


def hours(first, stop):
    return [START + hour * HOUR for hour in range(first, stop)]


def test_only_an_edge_older_than_the_window_is_late_and_it_says_how_late_it_is():
    behind = [START - MINUTE - 1, START - 8 * DAY]
    stream = Stream().send([START] * 20 + behind + [START - 8 * DAY - 1])
    assert (stream.late, sorted(stream.admitted)[:2]) == ([START - 8 * DAY - 1], behind[::-1])
    order, rows = EventOrder(LIMITS, stream.state), np.arange(1)
    order.judge(Fetched("p", [b""], rows), edges_at([START - 9 * DAY]), rows, NOW)
    assert order.take_rulings().late_letters[0].detail.startswith("9d behind")


def test_a_majority_of_edges_an_hour_behind_does_not_hold_their_partition_back():
    mixed = [START + n * MINUTE - (HOUR if n % 4 else 0) for n in range(50)]
    stream = Stream().send([START] * 20 + mixed)
    assert stream.advance(p=True) >= START + 15 * MINUTE
    assert len(stream.admitted) == 70


@pytest.mark.parametrize("wrong", [START + 2 * YEAR, NOW + 70 * YEAR], ids=["past", "beyond-the-clock"])
@pytest.mark.parametrize("place", [0, 1, 30])
def test_an_edge_dated_far_ahead_is_set_aside_and_never_moves_the_watermark(wrong, place):
    times, stream = hours(0, 60), Stream()
    for time in [*times[:place], wrong, *times[place:]]:
        assert stream.send([time]).advance(p=False) < times[-1]
    assert (stream.future, stream.late, sorted(stream.admitted)) == ([wrong], [], times)


def test_no_number_of_edges_beyond_the_clock_makes_them_right():
    stream = Stream().send([NOW + YEAR] * 100 + hours(0, 20))
    assert (len(stream.future), sorted(stream.admitted)) == (100, hours(0, 20))


def test_a_simulation_may_run_past_the_clock_by_small_steps():
    times = [NOW + hour * HOUR for hour in range(500)]
    assert sorted(Stream().send(times).admitted) == times


def test_a_producer_whose_clock_runs_ahead_does_not_make_live_edges_late():
    stream = Stream().send([NOW + 8 * HOUR] * 50 + [NOW] * 5)
    assert stream.late == []


def test_a_minority_that_is_an_hour_ahead_is_used_and_makes_nobody_late():
    times = [START + n * MINUTE + (HOUR if n % 4 == 0 else 0) for n in range(400)]
    assert sorted(Stream().send(times).admitted) == sorted(times)


def test_a_real_gap_of_years_is_followed():
    times = hours(0, 20) + [time + 3 * YEAR for time in hours(0, 20)]
    stream = Stream().send(times)
    assert sorted(stream.admitted) == times
    assert stream.advance(p=True) > START + 3 * YEAR


def test_a_sparse_file_sent_twice_loses_none_of_its_last_edges():
    times = [START + n * 3 * DAY for n in range(40)]
    stream = Stream().send(times + times).settle(final=True)
    assert (set(stream.admitted), stream.future) == (set(times), [])


def test_a_quiet_stream_takes_its_few_edges_but_not_one_that_the_others_contradict():
    wrong = START + 2 * YEAR
    stream = Stream().send([wrong, *hours(0, 3)]).settle()
    assert (sorted(stream.admitted), stream.future) == (hours(0, 3), [wrong])


def test_a_lone_leap_past_the_history_waits_on_a_quiet_stream_and_is_taken_at_the_end():
    stream = Stream().send([*hours(0, 20), START + 30 * DAY, START + 2 * YEAR]).settle()
    assert (max(stream.admitted), stream.state.doubtful()) == (START + 30 * DAY, 1)
    assert max(stream.settle(final=True).admitted) == START + 2 * YEAR


def test_the_watermark_waits_for_the_slowest_partition_that_is_not_idle():
    stream = Stream().send([START + DAY] * 20, "fast").send([START] * 20, "slow")
    assert stream.advance(fast=False, slow=True, empty=False) == LONG_AGO
    assert stream.advance(fast=False, slow=True) == START - MINUTE
    assert EventOrder(LIMITS, stream.state).ahead(["fast", "slow"]) == {"fast"}
    assert stream.advance(fast=False) == START + DAY - MINUTE
    assert stream.send([START + HOUR], "slow").admitted[-1] == START + HOUR
    assert stream.send([START - 7 * DAY - HOUR], "slow").late == [START - 7 * DAY - HOUR]


def test_a_slow_partition_that_is_caught_up_holds_the_others_only_to_its_last_edge():
    stream = Stream().send([START + DAY] * 20, "fast").send(hours(0, 20), "slow")
    assert stream.advance(fast=False, slow=False) == START + 19 * HOUR - MINUTE


def test_the_only_edge_of_an_idle_partition_is_admitted_before_the_watermark_passes_it():
    stream = Stream().send([START + 50 * HOUR + 1], "lone").send(hours(0, 100), "busy")
    assert stream.advance(busy=True) > START + 51 * HOUR
    assert START + 50 * HOUR + 1 in stream.admitted


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.sampled_from([0, MINUTE, HOUR, -MINUTE, -HOUR, 3 * DAY, -3 * DAY]), min_size=1, max_size=70),
    st.integers(1, 20),
)
def test_every_edge_gets_one_verdict_whatever_the_batches(moves, batch_size):
    times = (START + np.cumsum(moves)).tolist()
    whole, cut = Stream().send(times).settle(final=True), Stream()
    for start in range(0, len(times), batch_size):
        cut.send(times[start : start + batch_size]).advance(p=True)
    cut.settle(final=True)
    assert sorted(whole.admitted + whole.late + whole.future) == sorted(times)
    assert (sorted(cut.admitted), cut.late) == (sorted(whole.admitted), whole.late)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.integers(0, 8), max_size=200), st.integers(1, 5))
def test_the_buffer_releases_in_canonical_order_and_never_splits_a_time(times, batch_size):
    edges, buffer = edges_at(times), ReorderBuffer()
    for start in range(0, len(edges), batch_size):
        buffer.add(DetailedEdges(edges.rows(start, start + batch_size)))
    first, rest = buffer.release(4), buffer.release(9)
    assert sorted(first.time.tolist()) == sorted(time for time in times if time < 4)
    assert EdgeBatch.concat([first.edges, rest.edges]).src.strings() == edges.sorted().src.strings()
    assert len(buffer) == 0
