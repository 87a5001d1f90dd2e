"""``solver="hmatrix"``: its settings, and what keeps an engine to the accuracy contract."""

from .solver import HMatrixSolver

__all__ = ["HMatrixSolver"]
