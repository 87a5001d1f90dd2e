"""Finds out how far from its box each step still matters to a set of targets.

A step's e is uncorrelated with the far data. It is usually uncorrelated with far targets
too, but not always: a box with no data around it keeps no skeleton, however many targets
surround it. So each step is tried on a stratified subsample of the targets themselves. Its
reach is the distance beyond which every stratum passed.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memset

from ..core.arena cimport Arena, Mark
from ..core.dense cimport Points, at, column_range, multiply, row_range, transposed, view
from ..core.tree cimport Cluster, ClusterTree, squared_gap, squared_range
from .level cimport Level, box_columns
from ..core.points cimport (
    WEIGHT, Evaluator, attribute, coordinates, copy_point, fill_covariances, noise,
)

import numpy as np

cdef enum:
    TRIALS_AT_ONCE = 256  # targets; higher: wider products, more needless trials

# In diameters of its box: the least reach of a step
cdef double LEAST_REACH = 0.7  # higher: safer, more steps examined (test_nested.py)
# A cluster of targets is divided if its diameter is more than this many times its distance.
cdef double WIDEST = 2.0  # higher: fewer trials, less safe (test_nested.py)
# The subsample must pass by this factor, since it stands for targets that are not in it.
cdef double MARGIN = 2.0  # higher: safer, longer reaches (test_nested.py)
# Cov(e, target) has rounding errors of up to this many times those of one covariance.
cdef double ROUNDING = 8.0  # higher: shorter reaches, a coarser floor for tol


cdef bint decorrelate(
    const Covariance* covariance, const Box* box, Matrix own, Matrix targets,
    Matrix values, double threshold, double* excess,
) noexcept nogil:
    cdef Matrix e = row_range(values, box.rank, box.size - box.rank)
    cdef const double* weights = attribute(own, WEIGHT) + box.rank
    cdef const double* row
    cdef double square, total = 0, allowed, largest = 0
    cdef Py_ssize_t i, j
    multiply(e, -1, transposed(box.interpolation), row_range(values, 0, box.rank), True)
    memset(excess, 0, e.cols * sizeof(double))
    for i in range(e.rows):
        row, square = at(e, i, 0), weights[i] * weights[i]
        total += square
        for j in range(e.cols):
            excess[j] += square * row[j] * row[j]
    for j in range(e.cols):
        allowed = max(
            threshold / attribute(targets, WEIGHT)[j],
            ROUNDING * noise(covariance) * sqrt(total),
        )
        excess[j] = sqrt(excess[j]) / allowed
        largest = max(largest, excess[j])
    return largest > 1


cdef struct Trials:
    const Box* box
    const Cluster* bounds  # of the box
    double reach
    Matrix points  # the targets that are waiting to be tried
    double* distances  # for each of them, the reach that its failure would call for
    Py_ssize_t count


@cython.final
cdef class ReachFinder:
    """Tries a level's steps on ``targets``, which are points in the order of their tree."""

    cdef Evaluator evaluator
    cdef Level level
    cdef ClusterTree tree, target_tree
    cdef const double[:, ::1] targets
    cdef double threshold

    def __init__(
        self, Evaluator evaluator not None, ClusterTree tree not None,
        Level level not None, ClusterTree target_tree not None, targets, double threshold,
    ):
        self.evaluator = evaluator
        self.level, self.tree, self.target_tree = level, tree, target_tree
        self.targets, self.threshold = targets, threshold / MARGIN

    def reaches(self, boxes, Arena scratch not None):
        """Return the reach of each in a range of boxes, which is -1 if it has no step."""
        result = np.full(len(boxes), -1.0)
        cdef double[::1] out = result
        cdef Py_ssize_t k, first = boxes.start
        cdef Mark outer = scratch.top
        cdef Trials trials
        scratch.take(&trials.points, self.targets.shape[0], TRIALS_AT_ONCE)
        trials.distances = <double*>scratch.allocate(TRIALS_AT_ONCE * sizeof(double))
        with nogil:
            for k in range(out.shape[0]):
                trials.box, trials.count = &self.level.boxes[first + k], 0
                trials.bounds = &self.tree.clusters[self.level.count + first + k]
                if trials.box.order != NULL:
                    trials.reach = LEAST_REACH * trials.bounds.diameter
                    self.visit(&trials, 1, scratch)
                    self.run(&trials, scratch)
                    out[k] = trials.reach
        scratch.release(outer)
        return result

    cdef int visit(self, Trials* trials, Py_ssize_t cluster, Arena scratch) except -1 nogil:
        """Add a cluster's targets to the trials: two for each stratum, or all in a leaf."""
        cdef const Cluster* some = &self.target_tree.clusters[cluster]
        cdef Py_ssize_t target
        cdef double least, greatest
        least, greatest = squared_range(trials.bounds, some)
        if not some.size or sqrt(greatest) <= trials.reach:
            return 0
        cdef bint smooth = self.evaluator.kernel.is_smooth(trials.bounds, some)
        if smooth and some.diameter <= WIDEST * sqrt(least):
            self.add(trials, self.nearest(trials.bounds, cluster), sqrt(greatest), scratch)
            target = (trials.box.turn * 7919 + cluster * 104729) % some.size
            self.add(trials, some.start + target, sqrt(greatest), scratch)
        elif cluster < 1 << self.target_tree.depth:
            self.visit(trials, 2 * cluster, scratch)
            self.visit(trials, 2 * cluster + 1, scratch)
        else:
            for target in range(some.start, some.start + some.size):
                self.add(trials, target, self.distance(trials.bounds, target), scratch)
        return 0

    cdef double distance(self, const Cluster* bounds, Py_ssize_t target) noexcept nogil:
        cdef Points places = coordinates(view(self.targets))
        places.dim = self.tree.dim  # without any labels
        return sqrt(squared_gap(places, target, bounds))

    cdef Py_ssize_t nearest(self, const Cluster* bounds, Py_ssize_t cluster) noexcept nogil:
        """Return a target of the cluster that is about as near to a box as any."""
        cdef const Cluster* clusters = self.target_tree.clusters
        cdef Py_ssize_t target, best = 0
        cdef double least = INFINITY, gap
        while cluster < 1 << self.target_tree.depth:
            cluster *= 2
            if not clusters[cluster].size or clusters[cluster + 1].size and (
                squared_range(bounds, &clusters[cluster + 1])[0]
                < squared_range(bounds, &clusters[cluster])[0]
            ):
                cluster += 1
        for target in range(clusters[cluster].size):
            gap = self.distance(bounds, clusters[cluster].start + target)
            if gap < least:
                best, least = target, gap
        return clusters[cluster].start + best

    cdef int add(
        self, Trials* trials, Py_ssize_t target, double distance, Arena scratch
    ) except -1 nogil:
        if distance > trials.reach:
            copy_point(trials.points, trials.count, view(self.targets), target)
            trials.distances[trials.count] = distance
            trials.count += 1
        if trials.count == TRIALS_AT_ONCE:
            self.run(trials, scratch)
        return 0

    cdef int run(self, Trials* trials, Arena scratch) except -1 nogil:
        """Try the targets that are waiting, and extend the reach to those that fail."""
        cdef Matrix own = box_columns(self.level.reordered_view, trials.box), values
        cdef Matrix points = column_range(trials.points, 0, trials.count)
        cdef double excess[TRIALS_AT_ONCE]
        cdef Mark mark = scratch.top
        cdef Py_ssize_t j
        scratch.checkpoint()
        if trials.count:
            scratch.take_aligned(&values, own.cols, points.cols)
            fill_covariances(&self.evaluator.covariance, own, points, values)
            decorrelate(
                &self.evaluator.covariance, trials.box, own, points, values,
                self.threshold, excess,
            )
        for j in range(trials.count):
            if excess[j] > 1:
                trials.reach = max(trials.reach, trials.distances[j])
        trials.count = 0
        scratch.release(mark)
        return 0
