"""Linear algebra whose accuracy does not depend on the units of the unknowns.

LAPACK is called directly: for the small matrices of most maps, the checks in numpy's and
scipy's wrappers cost several times the solve. A large matrix is first examined for structure, which
changes the cost and not the result. If it is sparse, it is factorised by SuperLU. Its eigenvalues
come from Fourier modes if it is circulant, from a symmetric matrix if it is similar to one, and
from the diagonal blocks if it is block triangular.
"""

import math
from functools import partial
from itertools import pairwise, starmap

import numpy as np
from scipy.linalg import bandwidth, eigvals_banded, expm, lapack

from continuation.support.arrays import Array, largest, some
from continuation.support.precision import EPSILON, HUGE, ROUNDING, TINY

# A row this much smaller than its own unknown is zero but for the error of the multiplier.
_VANISHING_ROW = 1e-6
# An eigenvalue that is this share of its matrix's norm loses four digits, and no more.
_COMPARABLE = 1e-4
# So many sweeps bring a subspace back to within _RETURNED, if the gap in the moduli is as wide.
_SWEEPS, _RETURNED = 4, 1e-11
#: Beyond this size, a factorisation costs far more than a look for structure.
LARGE = 32
# A matrix is sparse if at most this share of its entries are not zero.
_SPARSE = 0.02
# dgeev scales a matrix beyond about this size or its reciprocal, and in scipy 1.17 not back again.
_UNSCALED = math.sqrt(TINY) / EPSILON


class Singular(ArithmeticError):
    """A matrix has no inverse."""


def equilibrated(matrix: Array, sizes: Array) -> tuple[Array, Array]:
    """The matrix in units of `sizes` with rows of size one, and what each row was divided by."""
    scaled = matrix * sizes
    rows = np.maximum.reduce(np.abs(scaled), axis=1, initial=0.0)
    rows[rows == 0] = 1.0
    return scaled / rows[:, None], rows


def solve(matrix: Array, right_side: Array, sizes: Array, nudge: bool = False) -> Array:
    """Solve a linear system, with pivots that do not depend on the units of the unknowns.

    Parameters
    ----------
    matrix, right_side : array
        Real or complex. The right side may have several columns.
    sizes : array
        The typical magnitude of each unknown.
    nudge : bool, default False
        Move a singular matrix by a rounding error, so that the solution is huge. Otherwise such a
        matrix raises an ArithmeticError.

    Returns
    -------
    array

    Examples
    --------
    >>> solve(np.diag([2.0, 4.0]), np.ones(2), np.ones(2))
    array([0.5 , 0.25])
    """
    if right_side.size == 0:
        return right_side
    if len(matrix) > LARGE and (found := _sparse_solution(matrix, right_side, sizes)) is not None:
        return found
    # Scaling the rows decides the pivots. Scaling the columns too would change nothing.
    rows = np.abs(matrix).dot(sizes)
    if 0.0 in rows.tolist():
        rows[rows == 0] = 1.0
    routine = lapack.zgesv if "c" in (matrix.dtype.kind, right_side.dtype.kind) else lapack.dgesv
    scaled, scaled_side = (matrix.T / rows).T, (right_side.T / rows).T
    _, _, solution, singular = routine(scaled, scaled_side)
    if singular and nudge:
        _, _, solution, singular = routine(scaled + np.diag(8 * EPSILON / sizes), scaled_side)
    if singular:
        raise Singular("the Jacobian matrix is singular there")
    return np.asarray(solution)


def _sparse_solution(matrix: Array, right_side: Array, sizes: Array) -> Array | None:
    """None if the matrix is not sparse, or is singular."""
    rows, columns = _entries(matrix)
    if len(rows) > _SPARSE * matrix.size:
        return None
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    entries = matrix[rows, columns].astype(np.result_type(matrix, right_side))
    norms = np.bincount(rows, np.abs(entries) * sizes[columns], len(matrix))
    try:
        factors = splu(csc_array((entries / norms[rows], (rows, columns)), matrix.shape))
    except RuntimeError:
        return None
    return np.asarray(factors.solve((right_side.T / norms).T))


def _entries(matrix: Array) -> tuple[Array, Array]:
    """`np.nonzero`, which takes several times as long."""
    return np.divmod(np.flatnonzero(matrix != 0), len(matrix))


def solve_bordered(top: Array, row: Array, right_sides: Array, sizes: Array) -> Array:
    """`solve` for a matrix that is square once `row` is appended."""
    return solve(np.concatenate([top, row[None]]), right_sides, sizes)


def eigenvalues(matrix: Array, nodes: int = 0) -> Array:
    """As complex numbers; the real ones have an imaginary part of exactly zero.

    The matrix may have a block for each pair of variables on a ring of so many `nodes`.
    """
    if len(matrix) < 2:
        return matrix.ravel().astype(complex)
    if not (norm := largest(matrix)) < math.inf:  # LAPACK would print its own complaints
        raise Singular("the multipliers could not be computed there")
    if norm and not _UNSCALED < norm < 1 / _UNSCALED:
        return eigenvalues(matrix / norm, nodes) * norm
    if len(matrix) > LARGE:
        for method in (partial(_by_fourier_modes, nodes=nodes), _by_symmetry, _by_components):
            if (known := method(matrix)) is not None:
                return known.astype(complex)
    real, imaginary, _, _, failed = lapack.dgeev(matrix, False, False, 40 * len(matrix))
    if failed:
        raise Singular("the multipliers could not be computed there")
    found: Array = real.astype(complex)
    found.imag = imaginary
    return found


def _by_fourier_modes(matrix: Array, nodes: int) -> Array | None:
    """If each block is circulant, as at a synchronous state, each Fourier mode is invariant."""
    nodes = math.gcd(nodes, len(matrix))
    count = len(matrix) // nodes
    blocks = matrix.reshape(count, nodes, count, nodes).swapaxes(1, 2)
    first, places = blocks[:, :, 0], np.arange(nodes)
    rounding = ROUNDING * np.abs(first).sum(axis=2)
    if any((np.abs(blocks[:, :, k] - first[..., places - k]).T > rounding.T).any() for k in places):
        return None
    found = []
    for wave, mode in enumerate(np.fft.rfft(first).transpose(2, 0, 1)):
        values = np.linalg.eigvals(mode if (np.abs(mode.imag) > rounding).any() else mode.real)
        found += [values, values.conj()] if 0 < 2 * wave < nodes else [values]
    return np.concatenate(found)


def _by_symmetry(matrix: Array) -> Array | None:
    """The eigenvalues, if other units make the matrix symmetric, as on a diffusive lattice.

    The entries then are sqrt(J_ij J_ji), with their signs. Such units d exist if each J_ij / J_ji
    is (d_i / d_j)^2. They are found along a spanning tree, and checked on all the other entries.
    The Cuthill-McKee order gives that tree, and a narrow band if there is one.
    """
    size = len(matrix)
    rows, columns = _entries(matrix)
    entries, mirrored = matrix[rows, columns], matrix[columns, rows]
    if not (entries * mirrored > 0).all():
        return None
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(csr_array((entries, (rows, columns)), matrix.shape), True)[::-1]
    rows, columns = np.argsort(order)[[rows, columns],]
    ratios, parents, levels = np.log(entries / mirrored), np.arange(size), np.zeros(size)
    np.minimum.at(parents, rows, columns)
    in_tree = np.flatnonzero(columns == parents[rows])
    for entry in in_tree[np.argsort(rows[in_tree])].tolist():
        levels[rows[entry]] = levels[columns[entry]] + ratios[entry]
    if largest(levels[rows] - levels[columns] - ratios) > ROUNDING * (1 + largest(levels)):
        return None
    symmetric = np.zeros(matrix.shape)
    symmetric[rows, columns] = np.copysign(np.sqrt(entries * mirrored), entries)
    if (width := int(largest(rows - columns))) > _SPARSE * size:
        return np.linalg.eigvalsh(symmetric)
    band = [np.pad(symmetric.diagonal(k), (k, 0)) for k in range(width, -1, -1)]
    return np.asarray(eigvals_banded(band))


def _by_components(matrix: Array) -> Array | None:
    """If some variables do not act back on the others, the matrix is block triangular."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(matrix != 0, connection="strong")
    if count == 1:
        return None
    blocks = (np.flatnonzero(labels == label) for label in range(count))
    return np.concatenate([eigenvalues(matrix[np.ix_(block, block)]) for block in blocks])


def balanced(matrix: Array) -> Array:
    """A similar matrix, in the units that make its rows and columns alike."""
    return np.asarray(lapack.dgebal(matrix, scale=1, permute=0)[0])


def exponential(matrix: Array) -> Array:
    """scipy's `expm`, but a triangular matrix is squared here.

    There scipy divides by the differences of neighbouring eigenvalues, which costs close ones
    most of their digits.
    """
    if all(bandwidth(matrix)):
        return np.asarray(expm(matrix))
    # Below a norm of 2, scipy squares nothing.
    squarings = max(math.frexp(np.abs(matrix).sum(axis=0).max())[1] - 1, 0)
    result: Array = expm(np.ldexp(matrix, -squarings))
    for left in reversed(range(squarings)):
        result = result.dot(result)
        np.fill_diagonal(result, np.exp(np.ldexp(matrix.diagonal(), -left)))
    return result


def shooting_matrix(matrices: Array, free: int) -> Array:
    """The Jacobian matrix of a cycle's equations f(x_k) - x_(k+1), from the map's at each point.

    The map's values past the `free` ones are constraints.
    """
    period, length, _ = matrices.shape
    system, each = np.zeros((period, length, period, length)), np.arange(period)
    system[each, :, each, :] = matrices
    system[each, :free, (each + 1) % period, :free] -= np.eye(free)
    return system.reshape(period * length, -1)


def chained(factors: Array) -> Array:
    """The product ... factors[1] @ factors[0], kept from overflowing."""
    product: Array = factors[0]
    for index in range(1, len(factors)):
        if not largest(product := factors[index].dot(product)) < HUGE:
            product = product.clip(-HUGE, HUGE)
    return product


def product_spectrum(factors: Array, tolerance: float = _RETURNED) -> tuple[Array, Array]:
    """The eigenvalues of ... factors[1] @ factors[0], each as mantissa * 2**exponent.

    This is the periodic QR iteration, without shifts: factors[k] Q[k] = Q[k+1] R[k], round and
    round. Where Q comes back onto its own leading subspace, to within `tolerance`, the product is
    block triangular. Each block is then multiplied out by itself, so that small eigenvalues keep
    their digits beside large ones, and nothing overflows.
    """
    size = factors.shape[1]
    basis, triangles = np.eye(size), np.array(factors, dtype=float)
    for _ in range(_SWEEPS):
        start = basis
        for index, factor in enumerate(factors if size > 1 else ()):
            triangles[index], reflectors, *_ = lapack.dgeqrf(factor.dot(basis))
            basis = lapack.dorgqr(triangles[index], reflectors)[0]
        turn, upper = start.T @ basis, np.triu(triangles)
        cuts = [k for k in range(size + 1) if largest(turn[k:, :k]) < tolerance]
        mantissas, exponents = np.empty(size, dtype=complex), np.empty(size, dtype=int)
        for block in starmap(slice, pairwise(cuts)):
            product, exponents[block] = _scaled_product(upper[:, block, block])
            mantissas[block] = eigenvalues(turn[block, block] @ product)
        if np.abs(mantissas).min() > _COMPARABLE or len(cuts) > size:
            break
    return mantissas, exponents


def _scaled_product(matrices: Array) -> tuple[Array, int]:
    """The last times ... times the first, as a matrix of size one and a power of two."""
    exponent = 0
    while True:
        powers = np.frexp(np.abs(matrices).max(axis=(1, 2), keepdims=True))[1]
        matrices, exponent = np.ldexp(matrices, -powers), exponent + int(powers.sum())
        if len(matrices) == 1:
            return matrices[0], exponent
        paired = len(matrices) // 2 * 2
        matrices = np.concatenate([matrices[1:paired:2] @ matrices[:paired:2], matrices[paired:]])


def product_eigenvalues(factors: Array) -> Array:
    """Those of ... factors[1] @ factors[0], of which none is much larger than HUGE.

    One that is far below all the others comes from the factors' determinants. Those keep their
    digits in any units, and a QR factorisation does not.
    """
    product = chained(factors)
    mantissas, exponents = eigenvalues(product), np.zeros(len(product), dtype=int)
    second = np.sort(np.abs(mantissas))[:2].max()
    if not (largest(product) < HUGE and second**2 > _COMPARABLE**2 * largest(product * product.T)):
        mantissas, exponents = product_spectrum(factors)
    logs = np.log2(np.abs(mantissas) + TINY) + exponents
    least, *others = np.argsort(logs).tolist()
    if others and logs[others[0]] - logs[least] > -math.log2(_COMPARABLE):
        signs, sizes = np.linalg.slogdet(factors)
        turn = np.prod(mantissas[others] / np.abs(mantissas[others])).real
        mantissas[least], exponents = signs.prod() * np.sign(turn), exponents.astype(float)
        exponents[least] = sizes.sum() / math.log(2) - logs[others].sum()
    return np.asarray(mantissas * np.exp2(np.minimum(exponents, math.log2(HUGE))))


def null_vectors(matrix: Array, sizes: Array) -> tuple[Array, Array]:
    """The null vectors of a square matrix that is singular up to rounding.

    Parameters
    ----------
    matrix : array
    sizes : array
        The typical magnitude of each unknown.

    Returns
    -------
    right, left : array
        Of any length and sign.

    Examples
    --------
    >>> right, left = null_vectors(np.diag([0.0, 3.0]), np.ones(2))
    >>> abs(right)
    array([1., 0.])
    """
    scaled, rows = equilibrated(matrix, sizes)
    # A row that vanishes is the singularity itself, and must not be blown up to size one.
    vanishing = rows < _VANISHING_ROW * sizes
    if some(vanishing):
        scaled[vanishing] *= (rows / sizes)[vanishing, None]
        rows[vanishing] = sizes[vanishing]
    if len(matrix) > LARGE:
        right, left = _by_inverse_iteration(scaled)
        return right * sizes, left / rows
    left, _, right, failed = (lapack.zgesdd if scaled.dtype.kind == "c" else lapack.dgesdd)(scaled)
    if failed:
        raise Singular("the eigenvectors could not be computed there")
    return right[-1].conj() * sizes, left[:, -1].conj() / rows


def _by_inverse_iteration(matrix: Array) -> tuple[Array, Array]:
    """The singular vectors of a singular value that is far below the next. One sweep finds them."""
    ones = np.ones(len(matrix))
    vectors = [np.random.default_rng(0).normal(size=len(matrix))]
    for side in (matrix, matrix.T, matrix):
        found = solve(side, vectors[-1].conj(), ones, nudge=True)
        vectors.append(found / np.linalg.norm(found))
    return vectors[-1], vectors[-2]


def assignment(costs: Array) -> Array:
    """A column for each row, one to one, at the least cost: by shortest augmenting paths.

    Importing scipy's solver takes longer than a whole branch of a small map.
    """
    size = len(costs)
    if size > LARGE:
        from scipy.optimize import linear_sum_assignment

        return np.asarray(linear_sum_assignment(costs)[1])
    prices, owners = np.zeros(size), np.full(size, -1)
    for row in range(size):
        lengths, before, passed = costs[row] - prices, np.full(size, -1), np.zeros(size, bool)
        while owners[column := np.where(passed, np.inf, lengths).argmin()] >= 0:
            passed[column], onward = True, costs[owners[column]] - prices
            onward += lengths[column] - onward[column]
            shorter = (onward < lengths) & ~passed
            lengths[shorter], before[shorter] = onward[shorter], column
        prices[passed] += lengths[passed] - lengths[column]
        while before[column] >= 0:
            owners[column], column = owners[before[column]], before[column]
        owners[column] = row
    return np.argsort(owners)


def solve_both_ways(matrix: Array, right_side: Array, left_side: Array) -> tuple[Array, Array]:
    """Solve with a well-scaled matrix and with its transpose, from one factorisation."""
    is_complex = matrix.dtype.kind == "c"
    gesv, getrs = (lapack.zgesv, lapack.zgetrs) if is_complex else (lapack.dgesv, lapack.dgetrs)
    factors, pivots, solution, singular = gesv(matrix, right_side)
    if singular:
        raise Singular("the bordered matrix is singular there")
    return solution, getrs(factors, pivots, left_side, trans=1)[0]
