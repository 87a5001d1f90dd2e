"""Dask's ``KilledWorker`` with this solver's remedies. It needs the ``dask`` extra."""

from distributed import KilledWorker


class WorkersDiedError(KilledWorker):
    """Every worker that tried one task died."""

    def __str__(self) -> str:
        return (
            f"A Dask worker died each time that one task was tried, last the one at "
            f"{self.last_worker.address}. The usual cause is too little memory; the "
            "workers' logs tell. Give each worker more memory or fewer threads, or "
            "make the tasks smaller with DaskSolver(strips=...)."
        )
