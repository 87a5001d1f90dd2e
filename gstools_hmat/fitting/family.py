"""What a fit needs to know about its kind of model, to search and to report the result."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..arrays import Array
from ..covariance.kernel import Kernel
from ..kriging.latent.distributions import Distribution
from ..kriging.likelihood import Likelihood
from ..kriging.mean import Mean
from ..kriging.observations import Data, Normalizer
from ..solvers.protocol import Factor
from .names import Theta
from .parameters.space import Parameters
from .vecchia.likelihood import Vecchia
from .vecchia.terms import Term


class TrialMatrix(NamedTuple):
    """The matrix that kriging with a trial's model factorises, and how to use its factor.

    ``likelihood`` takes any trial with the same covariance. Its results are in the units of
    that trial, whatever those of the matrix.
    """

    arguments: tuple[Kernel, Array, Array]  # of ``Solver.factorize``
    likelihood: Callable[[Factor, Theta], Likelihood]


class Variable(NamedTuple):
    """One variable of a fit, as the user gave it."""

    name: str | None  # None if it is the only one
    normalizer: Normalizer
    data: Data
    mean: Mean


class Family(ABC):
    """Checked data, and the models among which a fit chooses.

    A trial is a ``Theta`` and a ``scale``, by which all of its variances are multiplied.
    """

    title: str  # what an error calls the model
    data: Data
    variables: list[Variable]
    parameters: Parameters
    names: list[str]  # all that is fitted, as the user would hold it
    terms: list[Term]
    approximation: type[Vecchia]
    is_gaussian = True  # given the normalizers, so that a restricted likelihood exists

    @abstractmethod
    def matrix(self, theta: Theta, scale: float) -> TrialMatrix:
        """Return the covariance matrix of a trial."""

    @abstractmethod
    def model(self, theta: Theta, scale: float) -> Any:
        """Return the model to report."""

    @abstractmethod
    def transforms(self, theta: Theta, scale: float) -> list[tuple[Normalizer, float]]:
        """Each variable's normalizer to report, and the trial's unit in its results."""

    def distribution(self, theta: Theta) -> Distribution | None:
        """That of the data given the field, unless they are Gaussian."""
        return None

    @abstractmethod
    def estimates(self, theta: Theta, scale: float) -> Theta:
        """The reported parameters of the model and the normalizers, by name."""

    @abstractmethod
    def with_errors(self, model: Any) -> list[str]:
        """The names of the ``estimates`` that get a standard error."""

    @abstractmethod
    def jitter_text(self, share: float, model: Any) -> str:
        """Say how large a jitter of this share of the variance is."""

    @abstractmethod
    def notes(self, theta: Theta, model: Any, errors: dict[str, float]) -> list[str]:
        """Name what is at the model's own bounds, and what the data hardly determine."""

    @abstractmethod
    def by_variable(self, entries: Sequence[Any]) -> Any:
        """Put an entry for each variable into the form that a ``Fit`` has."""
