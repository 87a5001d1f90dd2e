"""The parameters of a fit: which are free, their bounds, and coordinates to search in."""
