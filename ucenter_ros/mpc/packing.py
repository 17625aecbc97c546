"""Many small arrays as one, because each argument or result of a compiled call costs time."""

import math
from typing import Any, Generic, TypeVar

import numpy as np

Record = TypeVar("Record", bound=tuple[Any, ...])


def pack(record: tuple[Any, ...]) -> np.ndarray:
    """The fields of a named tuple, end to end in float32."""
    return np.concatenate(record, axis=None, dtype=np.float32)


class Layout(Generic[Record]):
    """Where each field of a named tuple lies in its packed form."""

    def __init__(self, example: Record) -> None:
        self._kind: Any = type(example)
        self._fields, start = [], 0
        for shape in map(np.shape, example):
            self._fields.append((slice(start, start + math.prod(shape)), shape))
            start += math.prod(shape)
        self.size = start

    def unpack(self, flat: Any) -> Record:
        """The named tuple again, from a NumPy or a JAX array."""
        return self._kind(*(flat[part].reshape(shape) for part, shape in self._fields))
