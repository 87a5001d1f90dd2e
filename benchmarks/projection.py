"""Measures the tasks of a Dask run, and extrapolates them to more points, for cluster.py.

The measures are those of a cluster with one node for each region, although the tasks ran on
fewer workers. The extrapolations are estimates and not measurements.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from distributed import Scheduler, SchedulerPlugin

# How each measure grows: as a n^power + b, for n points in a fixed number of regions. What
# crosses a border, or waits for one, grows with the border's length.
POWERS = {
    "client_seconds": 1.0,
    "work_seconds": 1.0,
    "waiting_seconds": 0.5,
    "factor_gib": 1.0,
    "input_gib": 1.0,
    "traffic_gib": 0.5,
}


@dataclass(frozen=True)
class Task:
    seconds: float
    nbytes: int
    needs: list[str]


class Recorder(SchedulerPlugin):
    """Collects the tasks as they finish, so each comes after those that it needs."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self.tasks: dict[str, Task] = {}
        self.first_start = np.inf

    def transition(
        self, key: Any, start: str, finish: str, *_: Any, **details: Any
    ) -> None:
        if (start, finish) == ("processing", "memory"):
            spans = [span for span in details["startstops"] if span["action"] == "compute"]
            state = self._scheduler.tasks[key]
            seconds = sum(span["stop"] - span["start"] for span in spans)
            needs = [needed.key for needed in state.dependencies]
            self.tasks.setdefault(key, Task(seconds, state.nbytes, needs))
            self.first_start = min([self.first_start, *(span["start"] for span in spans)])


def _region(key: str) -> str:
    """A key is NAME-HASH-REGION, or NAME-HASH for what all regions share."""
    return key.split("-")[2] if key.count("-") == 2 else ""


def task_measures(tasks: dict[str, Task], regions: int) -> dict[str, float]:
    """Return the work, the waiting and the bytes of a run.

    The critical path is the longest chain of tasks, without transfers. It is one region's
    share of the work, plus the waiting. Traffic is every result that another region needs,
    once for each such region. The input is the points that the client hands out.
    """
    ends: dict[str, float] = {}
    moves = set()
    for key, task in tasks.items():
        ends[key] = task.seconds + max((ends[each] for each in task.needs), default=0)
        moves |= {
            (each, _region(key)) for each in task.needs if _region(each) != _region(key)
        }
    work = sum(task.seconds for task in tasks.values())
    given = [task for key, task in tasks.items() if _region(key) and not task.needs]
    return {
        "work_seconds": work,
        "waiting_seconds": max(ends.values()) - work / regions,
        "input_gib": sum(task.nbytes for task in given) / 2**30,
        "traffic_gib": sum(tasks[key].nbytes for key, _ in moves) / 2**30,
    }


def project(runs: dict[int, dict[str, float]], points: int) -> dict[str, float]:
    """Fit each law in ``POWERS`` to runs, which are by their number of points."""
    sizes, projected = np.array(list(runs), dtype=float), {}
    for name, power in POWERS.items():
        line = np.polyfit(sizes**power, [run[name] for run in runs.values()], 1)
        projected[name] = float(np.polyval(line, points**power))
    return projected


def with_ratios(measures: dict[str, float], regions: int) -> dict[str, float]:
    path = measures["work_seconds"] / regions + measures["waiting_seconds"]
    return measures | {
        "critical_path_seconds": path,
        "critical_path_over_work": path / measures["work_seconds"],
        "traffic_over_factor": measures["traffic_gib"] / measures["factor_gib"],
    }
