"""The whitened engine: a sparse inverse Cholesky factor, corrected by products with K."""
