"""Array operations in the solver's layout: (entries..., nodes, lanes).

A problem's matrices are too small for a matrix product to run well, so the lanes come last and
each arithmetic instruction serves all of them. Products are written as multiply and sum, which
also keeps a GPU from lowering their precision.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def total(terms: Array, axis: int = 0) -> Array:
    """The sum along a short axis.

    From JAX 0.10, XLA hands a plain sum to a library that takes several times as long at these
    sizes. It leaves alone a sum that it does not recognise.
    """
    return lax.reduce(terms, np.zeros((), terms.dtype), lambda a, b: a - (-b), (axis,))


def add(terms: Iterable[Any]) -> Any:
    """The sum of one or more arrays."""
    return functools.reduce(operator.add, terms)


def times(matrix: Array, vector: Array) -> Array:
    """M v."""
    return total(matrix * vector[None], axis=1)


def transposed_times(matrix: Array, vector: Array) -> Array:
    """M' v."""
    return total(matrix * vector[:, None])


def product(left: Array, right: Array) -> Array:
    """A' B."""
    return total(left[:, :, None] * right[:, None])


def symmetric(matrix: Array) -> Array:
    """The matrix with its lower triangle mirrored, so that a kernel need not compute the upper."""
    lower = np.tri(len(matrix), dtype=bool).reshape(*matrix.shape[:2], *[1] * (matrix.ndim - 2))
    return jnp.where(lower, matrix, matrix.swapaxes(0, 1))


def scan(body: Callable[..., Any], first: Any, xs: Any = None, length: int | None = None) -> Any:
    """`lax.scan`, written out on a GPU: there its turns fuse, and a loop would copy its state."""
    loop = functools.partial(lax.scan, body, first, xs, length)
    return lax.platform_dependent(cpu=loop, default=functools.partial(loop, unroll=True))


def repeat(count: Any, body: Callable[[Any], Any], first: Any) -> Any:
    """The body so many times over; as `scan`, if the count is known now."""
    if isinstance(count, Array):
        return lax.fori_loop(0, count.astype(int), lambda _, last: body(last), first)
    return scan(lambda last, _: (body(last), None), first, length=int(count))[0] if count else first


def identity(size: int, like: Array, batch: int = 2) -> Array:
    """I, with room for the batch axes."""
    return jnp.asarray(np.eye(size).reshape(size, size, *[1] * batch), like.dtype)


def inverse(matrix: Array) -> Array:
    """The inverse of a small positive definite matrix."""
    return eliminated(matrix, 0)


def eliminated(matrix: Array, first: int, checked: bool = False) -> Array:
    """[[A, B], [C, D]] after Gauss-Jordan elimination of D, which begins at `first`.

    That is [[A - B E C, -B E], [E C, E]], where E is the inverse of D. If `checked`, it is NaN
    unless D is positive definite.
    """
    size = len(matrix)
    for j in range(first, size):
        at = (np.arange(size) == j).reshape(size, *[1] * (matrix.ndim - 2))
        pivot = jnp.where(matrix[j, j] > 0, matrix[j, j], jnp.nan) if checked else matrix[j, j]
        row = jnp.where(at, 1, matrix[j]) / pivot
        others = jnp.where(at[None], 0, matrix) - matrix[:, j, None] * row[None]
        matrix = jnp.where(at[:, None], row[None], others)
    return matrix


def inverse_cholesky(matrix: Array) -> Array:
    """V with inverse(matrix) = V V'. It is not finite unless the matrix is positive definite.

    For matrix = L L', this finds L and V = inverse(L') together, one column at a time.
    """
    size = len(matrix)
    rows = jnp.arange(size).reshape(size, *[1] * (matrix.ndim - 2))

    def substitute(carry: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], None]:
        # The last column is stored only now: after reading `both`, XLA would copy it to write.
        both = lax.dynamic_update_index_in_dim(*carry, jnp.maximum(j - 1, 0), axis=1)
        unit = jnp.broadcast_to(rows == j, matrix.shape[1:])
        column = jnp.concatenate([matrix[j], unit]) - times(both, both[j])
        return (both, column * lax.rsqrt(column[j])), None

    both = jnp.zeros((2 * size, *matrix.shape[1:]), matrix.dtype)
    (both, last), _ = scan(substitute, (both, both[:, 0]), np.arange(size, dtype=np.int32))
    return both.at[:, -1].set(last)[size:]


def largest(values: Array) -> Array:
    """The maximum in each lane, or infinity if there is a NaN."""
    # Not every vectorised maximum passes NaN on, so it is counted as infinite.
    values = jnp.where(jnp.isnan(values), jnp.inf, values)
    return _by_axis(values, -np.inf, lambda a, b: lax.select(a > b, a, b))


def extremes(values: Array) -> tuple[Array, Array]:
    """The least and the largest over the nodes, (entries, 1, L), in a form that XLA vectorises."""

    def most(values: Array) -> Array:
        start = np.array(-np.inf, values.dtype)
        return lax.reduce(values, start, lambda a, b: lax.select(a > b, a, b), (1,))[:, None]

    return -most(-values), most(values)


def summed(values: Array) -> Array:
    """The sum in each lane."""
    return _by_axis(values, 0, lambda a, b: a - (-b))


def _by_axis(values: Array, start: float, join: Callable[[Array, Array], Array]) -> Array:
    """Reduce all axes but the last. XLA would merge equal reductions into one slow one."""
    joins = itertools.cycle([join, lambda a, b: join(b, a)])
    while values.ndim > 1:
        values = lax.reduce(values, np.array(start, values.dtype), next(joins), (0,))
    return values


def one(tree: Any) -> Any:
    """A pytree of one problem, as one lane."""
    return jax.tree.map(lambda a: jnp.asarray(a)[..., None], tree)


def first(tree: Any) -> Any:
    """A pytree with the lanes as the first axis, as users have them."""
    return jax.tree.map(lambda a: jnp.moveaxis(a, -1, 0), tree)


def choose(condition: Array, yes: Any, no: Any) -> Any:
    """Lane by lane, one pytree or the other."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def _runs(indices: Sequence[int]) -> Iterator[tuple[int, int, int]]:
    """Each run of consecutive indices: its place in the list, its first index, its length."""
    for _, group in itertools.groupby(enumerate(indices), lambda pair: pair[1] - pair[0]):
        run = list(group)
        yield run[0][0], run[0][1], len(run)


def take(values: Array, indices: Sequence[int]) -> Array:
    """values[indices], as slices, which fuse better than a gather."""
    return jnp.concatenate([values[first : first + size] for _, first, size in _runs(indices)])


def put(target: Array, values: Array, indices: Sequence[int], node: int) -> Array:
    """The target with the values written at these indices, from this node on."""
    for at, first, length in _runs(indices):
        target = lax.dynamic_update_slice(target, values[at : at + length], (first, node, 0))
    return target


def add_at(target: Array, values: Array, indices: Sequence[int], node: int) -> Array:
    """As `put`, but adding."""
    return target + spread(widen(values, node, target.shape[1]), indices, len(target))


def spread(values: Array, indices: Sequence[int], size: int, axis: int = 0) -> Array:
    """The transpose of `take`: zeros, with the values at the indices."""
    return add(
        widen(lax.slice_in_dim(values, at, at + length, axis=axis), first, size, axis)
        for at, first, length in _runs(indices)
    )


def widen(values: Array, first: int, size: int, axis: int = -2) -> Array:
    """The values from place `first` of an axis of this size (the nodes, by default), amid zeros."""
    padding = [(0, 0, 0)] * values.ndim
    padding[axis] = (first, size - first - values.shape[axis], 0)
    return lax.pad(values, np.zeros((), values.dtype), padding)


def mapped(function: Callable[..., Any], batch: int) -> Callable[..., Any]:
    """The function over the last `batch` axes of all its arrays. Axes of size 1 broadcast."""
    if batch == 0:
        return function
    inner = mapped(function, batch - 1)

    def over_last_axis(*arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        axes = [None if leaf.shape[-1] == 1 else leaf.ndim - 1 for leaf in leaves]
        leaves = [leaf[..., 0] if leaf.shape[-1] == 1 else leaf for leaf in leaves]

        def flat(*leaves: Array) -> Any:
            return inner(*jax.tree.unflatten(tree, leaves))

        if all(axis is None for axis in axes):
            return jax.tree.map(lambda out: jnp.asarray(out)[..., None], flat(*leaves))
        return jax.vmap(flat, in_axes=axes, out_axes=-1)(*leaves)

    return over_last_axis
