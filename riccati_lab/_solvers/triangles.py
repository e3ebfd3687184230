"""The homography as one QR factorisation of roots, which also gives the gain.

With X = ZᵀZ and G = BBᵀ:

    [ Z·B  Z·F ]                [ T  gain ]
    [  I    0  ]      QR        [ 0   Z'  ]       Z'ᵀZ' = H + FᵀX(I + GX)⁻¹F
    [  0   √H  ]

The first columns belong to the controls or the readings, and the last n to the state. This is the
array form of Morf and Kailath (1975). It takes one QR where `roots.sweep` takes two, but loses
digits once a step shrinks X by more than about 10²⁰.

Each array stands under a block of zeros. That makes Householder's QR modified Gram-Schmidt (Björck
and Paige, 1992), which spares the small rows beside huge ones, in whatever order they stand.
"""

import numpy as np
from scipy.linalg import lapack

from riccati_lab._types import Array

_BLOCK = 32  # columns that LAPACK takes at once, if it has the workspace


def triangle(rows: Array) -> Array:
    """The triangular root of rowsᵀ·rows, for one matrix or a stack."""
    *stack, _, n = rows.shape
    below_zeros = np.concatenate([np.zeros((*stack, n, n)), rows], axis=-2)
    return np.asarray(np.linalg.qr(below_zeros, mode="r"), dtype=float)


def triangles(Z: Array, moved: Array, *added: Array) -> Array:
    """For each step in turn, the triangle of Z·moved above the `added` rows.

    Its corner is the next Z.
    """
    steps, n, width = moved.shape
    edges = np.cumsum([width + n, *(rows.shape[1] for rows in added)])
    arrays = np.zeros((steps, width, edges[-1])).mT  # each in Fortran's order
    for rows, first, last in zip(added, edges, edges[1:], strict=False):
        arrays[:, first:last] = rows

    products = arrays[:, width : width + n]
    corners = arrays[:, width - n : width, width - n :]
    workspace = width * (_BLOCK if width > _BLOCK else 1)
    factor = lapack.dgeqrf
    for array, M, product, corner in zip(arrays, moved, products, corners, strict=True):
        product[...] = Z.dot(M)
        factor(array, workspace, True)  # in place
        Z = corner
    return arrays[:, :width].copy()
