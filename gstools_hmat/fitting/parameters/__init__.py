"""The space that a fit searches: the free parameters, their bounds and coordinates."""
