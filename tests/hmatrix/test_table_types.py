"""The compiled code reads a table's polynomials directly, so it must know its type."""

import numpy as np
import pytest

from gstools_hmat.covariance.table import tabulate
from gstools_hmat.hmatrix.blocks.block_matrix import HMatrix
from gstools_hmat.hmatrix.blocks.cross_approximation import kernel_product
from gstools_hmat.hmatrix.blocks.sources import CovarianceSource, KernelSource
from gstools_hmat.hmatrix.core.arena import Arena
from gstools_hmat.hmatrix.core.covariance_table import CovarianceTable
from gstools_hmat.hmatrix.core.groups import group_kriging, group_precisions
from gstools_hmat.hmatrix.core.joint_table import JointTable
from gstools_hmat.hmatrix.core.kernel_matrix import structures_of
from gstools_hmat.hmatrix.core.points import Evaluator
from gstools_hmat.hmatrix.core.tree import ClusterTree
from gstools_hmat.supports import Supports

TABLE = tabulate(lambda u: np.exp(-u), 1.0, 2.0)
POS, ONES, NO_COLUMNS = np.linspace(0, 1, 8)[None], np.ones(8), np.empty((8, 0))
TREE, MEMBERS, EDGES = ClusterTree(POS, 2), np.arange(8), np.array([0, 8])
BLOCKS = HMatrix(TREE, TREE, TABLE, 6)

ENGINE_CALLS = {
    "precisions": lambda k: group_precisions(k, POS, ONES, None, MEMBERS, EDGES, Arena()),
    "kriging": lambda k: group_kriging(
        k,
        POS,
        ONES,
        None,
        NO_COLUMNS,
        MEMBERS[None],
        EDGES,
        Supports(POS),
        None,
        None,
        Arena(),
    ),
    "product": lambda k: kernel_product(k, BLOCKS, np.ones((8, 1)), ONES, ONES, Arena()),
    "rows": lambda k: KernelSource(BLOCKS, k, NO_COLUMNS, NO_COLUMNS),
    "factor": lambda k: CovarianceSource(BLOCKS, k, NO_COLUMNS, NO_COLUMNS, ONES),
    "evaluator": lambda k: Evaluator(k, False),
}
CALLS = ENGINE_CALLS | {"block": lambda k: k.block(POS, POS), "structures": structures_of}


class Other(CovarianceTable):
    pass


@pytest.mark.parametrize("name", CALLS)
def test_another_kind_of_table_is_refused(name):
    CALLS[name](TABLE)
    with pytest.raises(TypeError, match="KernelTable or a JointTable, not Other"):
        CALLS[name](Other())


@pytest.mark.parametrize("name", ENGINE_CALLS)
def test_the_engines_refuse_a_joint_table_without_labels(name):
    with pytest.raises(ValueError, match="nugget matrix"):
        ENGINE_CALLS[name](JointTable([(TABLE, 1.0, 1.0, None)], None, 1))


@pytest.mark.parametrize("table", [Other(), None])
def test_a_structure_needs_a_kernel_table(table):
    with pytest.raises(TypeError, match="KernelTable"):
        JointTable([(table, 1.0, 1.0, None)], np.zeros((1, 1)), 1)
