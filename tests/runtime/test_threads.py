"""The division of a kernel's work among threads."""

import time

import pytest

from lmpvisco.runtime import threads


@pytest.fixture(params=[1, 2, 7])
def thread_count(request):
    token = threads._threads.set(request.param)
    yield request.param
    threads._threads.reset(token)


@pytest.mark.parametrize("count", [0, 199, 200, 1001, 10**6])
def test_the_slices_cover_the_range_in_order_however_long_each_takes(thread_count, count):
    def late_at_first(start, stop):
        time.sleep(0.01 * (start == 0))
        return start, stop

    starts, stops = zip(*threads.in_threads(late_at_first, count, grain=100), strict=True)
    assert (*starts, count) == (0, *stops)
    assert all(stop - start >= min(100, count) for start, stop in zip(starts, stops, strict=True))
    assert len(starts) <= threads.MOST_ROUNDS * thread_count


@pytest.mark.usefixtures("thread_count")
@pytest.mark.parametrize("item", [0, 500, 999])
def test_an_error_in_any_slice_is_raised(item):
    def fail(start, stop):
        if start <= item < stop:
            raise MemoryError

    with pytest.raises(MemoryError):
        threads.in_threads(fail, 1000, grain=10)
