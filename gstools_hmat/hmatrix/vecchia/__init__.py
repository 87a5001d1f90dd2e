"""Vecchia's approximation: each small group of points is given a few earlier ones."""
