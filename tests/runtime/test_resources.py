"""Cores, memory and BLAS's threads, under the limits of containers, jobs and ulimit."""

import multiprocessing
import platform
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gstools as gs
import joblib
import numpy as np
import psutil
import pytest
from exact import covariance, uniform
from threadpoolctl import ThreadpoolController, threadpool_limits

import gstools_hmat as gh
from gstools_hmat.hmatrix.core.arena import Arena
from gstools_hmat.runtime import blas, memory
from gstools_hmat.runtime.blas import serial_blas
from gstools_hmat.runtime.memory import free_memory
from gstools_hmat.runtime.threads import available_cores, map_in_threads

MIB = 2**20
MODEL = gs.Exponential(dim=2, len_scale=0.1, nugget=0.1)


def blas_threads(*_):
    """Older threadpoolctl does not report the limit that an OpenMP OpenBLAS obeys."""
    return {
        lib.dynlib.omp_get_max_threads()
        if (lib.internal_api, getattr(lib, "threading_layer", "")) == ("openblas", "openmp")
        else lib.num_threads
        for lib in ThreadpoolController().select(user_api="blas").lib_controllers
    }


@pytest.fixture
def two_blas_threads():
    if not blas_threads():
        assert sys.platform == "darwin", "threadpoolctl finds no BLAS"
        pytest.skip("Apple's BLAS has no limit to set")
    with threadpool_limits(2, "blas"):
        yield


def leave_before_another_thread(observe):
    """What the other thread observes alone in serial_blas, and after leaving it."""
    entered, left = threading.Event(), threading.Event()

    def other():
        with serial_blas():
            entered.set()
            left.wait()
            inside = observe()
        return inside, observe()

    with ThreadPoolExecutor(1) as pool:
        with serial_blas():
            result = pool.submit(other)
            entered.wait(60)
        left.set()
        return result.result()


@pytest.mark.usefixtures("two_blas_threads")
def test_blas_is_serial_until_the_last_thread_leaves():
    assert leave_before_another_thread(blas_threads)[0] == {1}
    assert blas_threads() == {2}


@pytest.mark.usefixtures("two_blas_threads")
def test_workers_get_serial_blas_although_the_user_holds_a_limit():
    assert map_in_threads(blas_threads, range(4), Arena, 2, "") == [{1}] * 4
    assert blas_threads() == {2}


@pytest.mark.usefixtures("two_blas_threads")
def test_other_threads_can_limit_blas_afterwards():
    def limited():
        with threadpool_limits(1):
            return blas_threads()

    with serial_blas():
        pass
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {1}


def test_a_limit_per_thread_reaches_every_worker_and_is_lifted(monkeypatch):
    class OpenMP(threading.local):
        num_threads = 4

        def set_num_threads(self, count):
            self.num_threads = count

    runtime = OpenMP()
    monkeypatch.setattr(blas, "_thread_pools", lambda: ([], [runtime]))
    runtime.set_num_threads(3)
    assert map_in_threads(lambda *_: runtime.num_threads, range(4), Arena, 2, "") == [1] * 4
    assert leave_before_another_thread(lambda: runtime.num_threads) == (1, 4)
    assert runtime.num_threads == 3


@pytest.fixture
def cgroups(monkeypatch):
    """Replaces the kernel's files by a membership and the files below /sys/fs/cgroup."""

    def replace(membership, files):
        texts = {Path("/sys/fs/cgroup", name): str(text) for name, text in files.items()}
        texts[Path("/proc/self/cgroup")] = membership

        def read(path):
            if path not in texts:
                raise FileNotFoundError(path)
            return texts[path] + "\n"

        monkeypatch.setattr(Path, "read_text", read)

    return replace


def v1_quota(group, quota):
    return {f"{group}/cpu.cfs_quota_us": quota, f"{group}/cpu.cfs_period_us": 1000}


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 1000"}, 64),
        ("0::/", {"cpu.max": "99000 1000"}, 64),
        ("0::/job", {"job/cpu.max": "2500 1000"}, 3),
        ("0::/job/step", {"job/cpu.max": "200 1000", "job/step/cpu.max": "max 1000"}, 1),
        ("3:cpu,cpuacct:/docker/1f", v1_quota("cpu", 2000), 2),
        ("3:cpu:/job\n0::/", v1_quota("cpu", -1) | v1_quota("cpu/job", 4000), 4),
        ("3:cpuset:/job", v1_quota("cpu/job", 4000), 64),
    ],
)
def test_cpu_quota(membership, files, cores, cgroups, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    cgroups(membership, files)
    assert available_cores() == cores


def full_group(version, group):
    """A limit of 100 MiB with 1 unused. Of 70 in the page cache, 10 are not yet written."""
    names = {
        1: "limit_in_bytes usage_in_bytes "
        "total_active_file total_inactive_file total_dirty",
        2: "max current active_file inactive_file file_dirty",
    }
    limit, usage, active, inactive, dirty = names[version].split()
    return {
        f"{group}/memory.{limit}": 100 * MIB,
        f"{group}/memory.{usage}": 99 * MIB,
        f"{group}/memory.stat": f"shmem {9 * MIB}\n{active} {65 * MIB}\n"
        f"{inactive} {5 * MIB}\n{dirty} {10 * MIB}",
    }


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", full_group(2, ".")),
        ("0::/job/step", full_group(2, "job") | {"job/step/memory.max": "max"}),
        ("4:memory:/docker/1f", full_group(1, "memory")),
        ("4:memory:/job/step\n0::/", full_group(1, "memory/job")),
    ],
)
def test_clean_page_cache_counts_as_free(membership, files, cgroups):
    cgroups(membership, files)
    assert free_memory() == 61 * MIB


def factorize_under_ulimit(kind, room, pos, results):
    process = psutil.Process()
    used = process.memory_info()
    limit = (used.vms if kind == "RLIMIT_AS" else used.data) + room * MIB
    process.rlimit(getattr(psutil, kind), (limit, limit))
    try:
        results.send(gh.factorize(MODEL, pos, gh.HMatrixSolver(threads=16)).logdet)
    except MemoryError as error:
        results.send(error)


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -v binds on Linux only")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_a_tight_ulimit_gives_the_answer_or_an_error(kind, rng):
    """Each child is forked from a process whose OpenBLAS has yet to make its buffers."""
    context = multiprocessing.get_context("forkserver")
    pos, outcomes = uniform(900, rng), []
    context.set_forkserver_preload(["gstools_hmat", "pytest"])
    for room in (20, 70, 300):
        receiver, sender = context.Pipe(duplex=False)
        child = context.Process(
            target=factorize_under_ulimit, args=(kind, room, pos, sender)
        )
        child.start()
        sender.close()
        try:
            assert receiver.poll(60), f"it hangs with {room} MiB left"
            outcomes.append(receiver.recv())
        finally:
            child.kill()
            child.join()
    exact = pytest.approx(np.linalg.slogdet(covariance(MODEL, pos))[1], abs=0.1)
    assert isinstance(outcomes[0], MemoryError)
    assert "ulimit" in str(outcomes[0])
    assert isinstance(outcomes[1], MemoryError) or outcomes[1] == exact
    assert outcomes[2] == exact


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="others return freed memory")
def test_memory_that_the_allocator_has_kept_counts_as_free(monkeypatch):
    memory.release_freed_memory()  # what earlier tests have freed
    blocks = [np.ones(8000) for _ in range(8000)]  # 0.5 GB, too small for mmap
    kept, process = blocks[::100], psutil.Process()  # these pin the heap
    machine = process.memory_info().rss + 2e8
    del blocks
    monkeypatch.setattr(memory, "free_memory", lambda: machine - process.memory_info().rss)
    memory.Budget(None).watch(2e8, progress=0.3)
    with pytest.raises(MemoryError, match="there is room for"):
        memory.Budget(None).watch(2e8, progress=0.04)
    del kept
