"""Sparse coefficients, as kernels take them."""

from typing import NamedTuple

import numpy as np

from gdl_denoise.engine.arrays import Array


class Codes(NamedTuple):
    """Nonzero i gives signal `signals[i]` the amount `values[i]` of atom `atoms[i]`."""

    signals: Array
    atoms: Array
    values: Array

    @classmethod
    def empty(cls, room: int = 0) -> "Codes":
        return cls(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.float32))

    @classmethod
    def joined(cls, parts: "list[Codes]") -> "Codes":
        return cls(*(np.concatenate(column) for column in zip(cls.empty(), *parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.values)

    def take(self, which: Array | slice) -> "Codes":
        return Codes(self.signals[which], self.atoms[which], self.values[which])

    def by_atom(self) -> "Codes":
        # NumPy sorts 16-bit keys by radix, several times faster than wider ones.
        keys = self.atoms.astype(np.uint16) if self.atoms.max(initial=0) < 2**16 else self.atoms
        return self.take(np.argsort(keys, kind="stable"))

    def by_signal(self) -> "Codes":
        return self.take(np.argsort(self.signals, kind="stable"))
