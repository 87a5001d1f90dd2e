from ...arrays import Array
from ..core.points import Evaluator
from .bases import Basis

class Space:
    dim: int
    def __init__(
        self, evaluator: Evaluator, centre: Array, side: float, bases: list[Basis | None]
    ) -> None: ...
