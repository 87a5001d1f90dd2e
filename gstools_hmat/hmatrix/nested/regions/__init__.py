"""The nested factorisation as tasks that each own a region, for a cluster of machines.

On each level, a region first eliminates its interior, which needs nothing from outside.
Then it eliminates its border, after those neighbours that have an earlier colour. A region
holds the updates U of all pairs with a box of its own, so both sides have a pair that spans
a border. Neighbours therefore exchange only their border steps, and each replays those of
the others on its own U. The tasks change none of their inputs, so any can be run again.
"""
