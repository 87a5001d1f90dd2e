"""The nested factorisation as tasks that each own a region, for Dask.

A step reads only the updates U in its own box's row, and only the steps of near boxes
change those. So steps that are not near each other can run at the same time. Each level
has a few phases, in which no two regions have boxes that are near each other. A stage is
one region's boxes of one phase, and is one task.

A region holds U for all pairs with a box of its own, so both sides have a pair that spans
a border. Neighbours therefore exchange only their border steps, and each replays those of
the others on its own U. The tasks change none of their inputs, so any can be run again.
On another processor a stage may then choose other skeletons, which the caller must detect.
"""
