"""How well the data determine a fit: intervals, and other plausible models."""
