"""The lock of a folder, on file systems whose `flock` is missing or local to a node."""

import errno
import os
import threading
import time
from pathlib import Path

import pytest

from lmpvisco.disk import lock
from lmpvisco.disk.lock import FolderInUse, in_turn, locked, shared

HERE, LEASE = Path(), Path(".lease")


def unsupported(*_):
    raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))


@pytest.mark.parametrize("flock", [unsupported, lambda *_: None], ids=["missing", "local"])
@pytest.mark.parametrize("second", [locked, shared])
def test_the_lease_excludes_a_second_job(flock, second, monkeypatch):
    monkeypatch.setattr("fcntl.flock", flock)
    with locked(HERE), pytest.raises(FolderInUse, match="another lmpvisco"), second(HERE):
        pass
    assert not LEASE.exists()


def test_a_lease_of_another_node_holds_until_it_expires():
    LEASE.write_text("another-node 1")
    with pytest.raises(FolderInUse, match="try again in 60 s"), locked(HERE):
        pass
    os.utime(LEASE, (0, time.time() - 100))
    with locked(HERE):
        assert LEASE.read_text().endswith(f" {os.getpid()}")


@pytest.mark.parametrize(("earlier", "is_free"), [("7 0", True), ("7 1", False), ("8 0", False)])
def test_a_requeued_job_need_not_wait_for_its_own_lease(earlier, is_free, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    LEASE.write_text(f"another-node {earlier} 1")
    assert lock._is_held(LEASE) != is_free


def test_a_job_that_has_lost_its_lease_ends_and_leaves_the_lease_alone(monkeypatch):
    has_ended = threading.Event()
    monkeypatch.setattr(lock, "RENEWAL_INTERVAL", 0.01)
    monkeypatch.setattr("os.kill", lambda *_: has_ended.set())
    with locked(HERE):
        LEASE.write_text("another-node 1")
        assert has_ended.wait(60)
    assert LEASE.read_text() == "another-node 1"


def test_jobs_that_share_a_folder_take_turns_and_keep_others_out():
    order = []

    def second():
        with shared(HERE), in_turn(HERE):
            order.append("second")

    with shared(HERE):
        with in_turn(HERE):
            (thread := threading.Thread(target=second)).start()
            time.sleep(0.3)
            order.append("first")
        thread.join()
        with pytest.raises(FolderInUse), locked(HERE):
            pass
    assert order == ["first", "second"]
