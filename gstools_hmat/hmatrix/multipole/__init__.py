"""Products of the kernel with weights, by a fast multipole method with nested bases.

Space is divided into a tree of cubic cells. Seen from beyond the cells that touch it, a
cell's sources equal a few sources at fixed points inside it. Likewise, all sources out
there equal a few at fixed points outside. A cell's equivalent sources follow from those of
its children or its parent, so the cost is in proportion to the number of points. See Ying,
Biros and Zorin (2004), "A kernel-independent adaptive fast multipole algorithm in two and
three dimensions", Journal of Computational Physics 196, 591-626.

``sources.py`` chooses the bases, ``equivalents.pyx`` passes up and down a tree of
``cells.pyx``, ``interactions.pyx`` sums between cells, and ``product.py`` runs those.

A factor's own skeletons are accurate only at the data. These bases are so everywhere,
so they also serve targets in gaps, and can measure the factor's error.
"""
