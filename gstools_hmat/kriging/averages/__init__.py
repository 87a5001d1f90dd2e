"""Means of the field over boxes and regions. The nugget is left out of them."""
