"""The number of threads, and the division of a kernel's work among them."""

import time
from pathlib import Path

import pytest
from mpi4py import MPI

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


@pytest.mark.parametrize(
    ("files", "variables", "expected"),
    [
        ({}, {}, 16),
        ({"job/cpu.max": "350000 100000", "job/task/cpu.max": "max 100000"}, {}, 3),
        ({"cpu/job/cpu.cfs_quota_us": "50000", "cpu/job/cpu.cfs_period_us": "100000"}, {}, 1),
        ({"cpu/job/cpu.cfs_quota_us": "-1", "cpu/job/cpu.cfs_period_us": "100000"}, {}, 16),
        ({}, {"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "8"}, 4),
        ({}, {"SLURM_CPUS_ON_NODE": "8"}, 8),
        ({}, {"SLURM_CPUS_PER_TASK": "4", "OMP_NUM_THREADS": "2"}, 2),
    ],
)
def test_the_threads_respect_quotas_and_slurm(files, variables, expected, monkeypatch):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    monkeypatch.setattr(threads, "CGROUPS", Path())
    monkeypatch.setattr(threads, "membership", lambda: "0::/job/task\n3:cpu,cpuacct:/job\n")
    monkeypatch.setattr(threads, "_own_cores", lambda: set(range(16)))
    monkeypatch.setattr("os.environ", variables)
    with threads.share_cores(MPI.COMM_WORLD):
        assert threads.thread_count() == expected
        # A sample of a study is a job inside a job, on only some of the ranks.
        monkeypatch.setattr(threads, "launcher", lambda: ("MPICH", 0, 2))
        with threads.share_cores(MPI.COMM_SELF):
            assert threads.thread_count() == expected
