"""Several variables as one long vector, to which the equations of one variable apply."""
