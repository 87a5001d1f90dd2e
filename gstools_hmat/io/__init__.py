"""Reads and writes users' files. It knows nothing of kriging or of the command line.

The way in is ``reading.read_table``, then ``measurements.measurements_in`` for the data,
and ``table_targets`` or ``grid_targets`` for the places to predict at. The way out is
``writing``.
Nothing here prints; ``reporting`` says how errors, warnings and notes reach the user.

``formats`` has one module for each file format, and ``tables`` interprets the cells of a
table, whatever format they came from. ``rasters`` reads and places the cells of rasters,
and ``areas`` holds the masks. To add a format, write its module in ``formats``. Then enter
it in ``reading.READERS``, ``writing.WRITERS`` or both.
"""
