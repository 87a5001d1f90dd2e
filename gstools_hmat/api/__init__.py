"""The package's own interface to arrays: cokriging, validation, simulation, the regressor.

These modules check the user's arguments, and leave the mathematics to ``kriging``. They
see every kriging object through a ``kriging.adapter.Adapter``.
"""
