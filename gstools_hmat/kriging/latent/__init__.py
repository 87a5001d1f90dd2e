"""Data that show a Gaussian field only indirectly: censored values, counts, presences.

Expectation propagation replaces each such datum by a Gaussian *pseudo-datum* with its own
error variance. Everything else is then kriging with known errors. A datum's *cavity* is the
distribution of the field there, given the pseudo-data of all the others.

- ``distributions`` and ``censoring`` say how likely a datum is, given the field.
- ``quadrature`` integrates that over a cavity, and ``data`` makes pseudo-data of it.
- ``propagation`` iterates until the cavities and the pseudo-data agree.
- ``inputs`` and ``separation`` check what users give, and ``adapter`` leads to kriging.
"""
