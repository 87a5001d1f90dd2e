"""Submits tasks to a Dask cluster, and copes with a cluster that changes or fails."""

import itertools
import math
import os
import threading
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from ...errors import warn
from ...runtime.extras import require
from ...runtime.forking import RenewedLock
from ...runtime.progress import Progress
from .checksums import Contents, run_checked

Future = Any

# Tasks in progress, for each worker thread
_TASKS_PER_THREAD = 2  # higher: less waiting, more memory (cluster.py g5)
# How often, while a result is awaited, the scheduler is checked for unrunnable tasks
_PATIENCE_SECONDS = 5.0  # higher: fewer calls, a later restart

# The process in which each client was first seen. Its threads do not survive a fork.
_processes: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()


class _ClusterLostError(ConnectionError, RuntimeError):
    """The client cannot reach its cluster.

    Dask's own errors for that have one or the other base class, so this has both.
    """


def _is_inherited(client: Any) -> bool:
    """Whether a client is known to come from the parent of this forked process."""
    return _processes.setdefault(client, os.getpid()) != os.getpid()


def _running_client(chosen: Any) -> Any:
    """The client that was chosen, or else the current one."""
    try:
        client = chosen or require("distributed", "dask", "DaskSolver").get_client()
    except ValueError:
        raise ValueError(
            "DaskSolver needs a Dask client, but none is open: it was closed, or never "
            "started. Start one with distributed.Client(...)."
        ) from None
    if _is_inherited(client):
        raise _ClusterLostError(
            "A Dask client cannot be used in a forked process. Start a new client there, "
            "and a new DaskSolver."
        )
    if client.status != "running":
        state = "has lost its scheduler" if client.status == "connecting" else "is closed"
        raise _ClusterLostError(
            f"The Dask client {state}. Start a new client and a new DaskSolver. One that "
            "is made without a client follows whichever client is current."
        )
    return client


def _explain(failure: BaseException, client: Any) -> None:
    """If the cluster failed, and not a task, raise an error that names the cause."""
    if isinstance(failure, require("distributed", "dask", "DaskSolver").KilledWorker):
        from .killed_worker import WorkersDiedError  # imports distributed

        raise WorkersDiedError(*failure.args) from failure
    if isinstance(failure, CancelledError) or (
        isinstance(failure, Exception) and client.status != "running"
    ):
        raise _ClusterLostError(
            "The work on the Dask cluster was cut short: the client was closed or lost "
            "its scheduler, or the cluster was restarted."
        ) from failure


def _keep(value: Any) -> Any:
    return value


def _start_unrunnable(token: str, dask_scheduler: Any) -> None:
    """Runs on the scheduler, which otherwise leaves some tasks waiting for ever.

    That happens if a task's preferred worker has died while no other was running. Only
    tasks with the ``token`` in their keys are started, since others may share the cluster.
    """
    keys = [task.key for task in dask_scheduler.unrunnable if token in str(task.key)]
    dask_scheduler.transitions(dict.fromkeys(keys, "processing"), "start-unrunnable")


class Connection:
    """One factor's use of a client: the ``chosen`` one, or else whichever is current."""

    def __init__(self, chosen: Any) -> None:
        self._chosen, self.client = chosen, _running_client(chosen)
        self._submitted: list[Future] = []
        self._numbers, self._lock = itertools.count(), RenewedLock()
        self._token = uuid.uuid4().hex  # part of the keys of this connection's tasks

    def workers(self, first_task: Future) -> list[str]:
        """Return the workers' addresses, waiting for the first worker if there is none.

        An adaptive cluster starts a worker only once a task has been submitted.
        """
        if not self.client.nthreads():
            warn("The Dask cluster has no workers yet; waiting for one.")
            first_task.exception()
        return sorted(self.client.nthreads())

    def submit(
        self,
        function: Callable[..., Any],
        *args: Any,
        on: str = "",
        label: str = "",
        checked: Contents | None = None,
    ) -> Future:
        """Submit a task, preferably to the worker ``on``, with ``label`` ending its key.

        Earlier tasks get a higher priority, which favours the critical path. A task whose
        rounding decides ranks or skeletons for later tasks must be ``checked``.
        """
        number, name = next(self._numbers), function.__name__.strip("_")
        place = {"workers": [on], "allow_other_workers": True} if on else {}
        key = f"{name}-{self._token}_{number}{label and '-'}{label}"
        if checked:
            function, args = run_checked, (function, checked, *args)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self.client.submit(function, *args, key=key, priority=-number, **place)
        self._submitted.append(future)
        return future

    def keep(self, value: Any, on: str = "", label: str = "") -> Future:
        """Put a value on a worker."""
        return self.submit(_keep, value, on=on, label=label)

    def let_go(self, but: Iterable[Future] = ()) -> None:
        """Let Dask free the results so far, once neither a task nor the caller needs them.

        After an error, only later tasks and those in ``but`` are released.
        """
        self._submitted = list(but)

    def release(self, also: Iterable[Future] = ()) -> None:
        """Give up the submitted tasks and some others, although references to them remain.

        ``Client.cancel`` would break the client's link to the scheduler if one of them has
        a dependent task whose future was dropped.
        """
        for future in (*self._submitted, *also):
            future.release()
        self.let_go()

    def results(self, tasks: Iterable[Future], count: int, label: str) -> Iterator[Any]:
        """Yield the results in order, submitting only a few tasks ahead of them."""
        tasks = iter(tasks)
        ahead = _TASKS_PER_THREAD * self.threads()
        running = list(itertools.islice(tasks, ahead))
        with Progress(label) as progress:
            for done in range(count):
                progress.show(done / count)
                yield self._result(running.pop(0))
                running += itertools.islice(tasks, 1)

    def gather(self, tasks: list[Future]) -> list[Any]:
        """Return the results of tasks that are all submitted."""
        with self._starting_unrunnable():
            return self.client.gather(tasks)

    def _result(self, task: Future) -> Any:
        with self._starting_unrunnable():
            return task.result()

    @contextmanager
    def _starting_unrunnable(self) -> Iterator[None]:
        """Start unrunnable tasks regularly, from another thread, while this one waits.

        A task can become unrunnable even while its finished result is being fetched.
        """
        done = threading.Event()

        def watch() -> None:
            while not done.wait(_PATIENCE_SECONDS):
                with suppress(Exception):  # the waiting thread learns of a lost cluster too
                    self.client.run_on_scheduler(_start_unrunnable, self._token)

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def threads(self) -> int:
        """The number of all workers' threads, or 1 if there are no workers yet."""
        return max(sum(self.client.nthreads().values()), 1)

    def memory_per_thread(self) -> float:
        """The least memory that a worker's thread may use, in bytes."""
        workers = self.client.scheduler_info().get("workers", {}).values()
        limits = [
            each["memory_limit"] / each["nthreads"]
            for each in workers
            if each["memory_limit"]
        ]
        return min(limits, default=math.inf)

    def has_lost(self, future: Future) -> bool:
        """Whether a result was lost with its client, or in a restart of the cluster."""
        return future.client is not self.client or future.cancelled()

    @contextmanager
    def working(self) -> Iterator[None]:
        """Release the submitted tasks after an error, and explain a cluster's failure.

        Otherwise a stored traceback would keep their results alive on the workers.
        """
        with self._lock:
            if self.client.status != "running" or _is_inherited(self.client):
                self.client = _running_client(self._chosen)
            try:
                yield
            except BaseException as failure:
                self.release()
                _explain(failure, self.client)
                raise
            finally:
                self.let_go()
