"""``DaskSolver``: the engines, with their factors on the workers of a Dask cluster.

In this folder a cluster is always Dask's, and a cluster of points is a "tree node".

``Client.scatter`` is never used: every value on the cluster is the result of a task, so
Dask can compute it again when a worker dies. ``checksums`` detects if it then comes out
otherwise, and ``recovery`` starts again.
"""

from .solver import DaskSolver

__all__ = ["DaskSolver"]
