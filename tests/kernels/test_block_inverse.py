"""The inverse of a block-diagonal matrix, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from shotcert.kernels.information.inverses import BlockInverse
from shotcert.kernels.precisions.partition import Partition

SIZES = [[1, 1], [3] * 16, [2] * 17 + [9], [45, 5, 1], [50, 48, 47, 47, 46, 3], [130] * 4 + [2]]


def random_blocks(random, sizes):
    """A partition, its upper triangles with junk below them, and the whole matrix."""
    labels = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    partition, half = Partition.of(labels, 1000), random.normal(size=(len(labels), 300))
    matrix, values = half @ half.T * (labels[:, None] == labels), np.full(partition.storage, 7.0)
    rows, columns = np.nonzero(np.triu(matrix))
    values[partition.row_starts[rows] + partition.positions[columns]] = matrix[rows, columns]
    return partition, values, matrix


@settings(max_examples=40, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(SIZES), st.sampled_from([0.01, 0.1, 0.9]))
def test_products_and_the_gram_matrix(seed, sizes, density):
    random = np.random.default_rng(seed)
    partition, values, matrix = random_blocks(random, sizes)
    inverse, vector = BlockInverse(partition, values), random.normal(size=len(matrix))
    assert inverse.apply(vector) == pytest.approx(np.linalg.solve(matrix, vector), abs=1e-12)

    columns = random.normal(size=(30, len(matrix))) * (random.random((30, len(matrix))) < density)
    owners, slots = np.nonzero(columns[:, partition.members])
    terms = partition.members[slots].astype(np.int32)
    entries = columns[owners, terms], terms, np.searchsorted(owners, np.arange(31))
    sparse = csr_array(entries, columns.shape)
    gram = columns @ np.linalg.solve(matrix, columns.T)
    assert np.triu(inverse.gram(sparse)) == pytest.approx(np.triu(gram), abs=1e-12)
    if not partition.is_wide.any():
        assert inverse.gram_diagonal(sparse) == pytest.approx(gram.diagonal(), abs=1e-12)


@pytest.mark.parametrize("block", [0, 1, 2])
def test_an_indefinite_block_is_refused(block):
    partition, values, _ = random_blocks(np.random.default_rng(0), [45, 5, 1])
    values[partition.starts[block + 1] - 1] = -1.0
    with pytest.raises(np.linalg.LinAlgError):
        BlockInverse(partition, values)
