"""What a fit of several variables remembers of where the secondary ones came from."""

from dataclasses import dataclass

from .covariates import Covariate


@dataclass(frozen=True)
class Secondary:
    """A variable that was read beside the one to krige."""

    name: str  # among the model's variables
    column: str  # the column, band or NetCDF variable that held it
    in_file: bool = False  # whether ``secondary_data`` gave any of its values
    file: str | None = None  # the path of that, unless it was a frame
    coords: tuple[str, ...] = ()  # its columns of coordinates, if the user named them
    covariates: tuple[Covariate, ...] = ()  # those on which this variable's mean depends
