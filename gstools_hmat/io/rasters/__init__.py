"""Reads rasters: as a template for a grid, at points, or whole as data.

``raster.Raster`` does all three, given a ``placement`` of its cells and a way to read them.
``gdal`` supplies those for GeoTIFF and its like. ``cf`` supplies them for NetCDF files and
xarray objects, which are read by the Climate and Forecast (CF) conventions.
"""
