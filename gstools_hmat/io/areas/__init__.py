"""The study area: polygons, the cells of a raster, or the convex hull of the data.

Points are reprojected to the area's own CRS and tested there, so no outline is distorted.
"""
