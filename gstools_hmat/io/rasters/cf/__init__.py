"""Reads NetCDF files and xarray objects by the Climate and Forecast (CF) conventions.

``variables`` gives both one form. ``places`` finds a variable's coordinates, with the help
of ``axes`` and ``grid_mapping``. ``raster`` then chooses a variable and its layers, and
``stations`` reads what is no raster.
"""
