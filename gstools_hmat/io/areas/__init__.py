"""The study area and zones: polygons, the cells of a raster, or the data's convex hull.

Points are reprojected to the area's own CRS and tested there, so no outline is distorted.
"""
