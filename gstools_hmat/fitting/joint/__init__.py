"""Fits a ``Coregionalization``, by extending the search for one variable to matrices."""
