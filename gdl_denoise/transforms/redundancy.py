"""Pictures that hold less than their type has room for: grey stored as colour, and two levels stored as many."""

from typing import Any

import numpy as np

from gdl_denoise.engine.arrays import Array

# So sparse a sample rules out nearly every picture.
_SAMPLE = np.s_[..., ::16, ::16, :]


def is_grey(stack: Array, mask: Array | None) -> bool:
    """Whether the channels of (..., height, width, channels) are several, and all the same."""

    def holds_in(place: Any) -> bool:
        values, first = stack[place], stack[place][..., :1]
        same = (values == first) | ((values != values) & (first != first))
        if mask is None:
            return bool(same.all())
        return bool((same | mask[place]).all() and (mask[place] == mask[place][..., :1]).all())

    return stack.shape[-1] > 1 and holds_in(_SAMPLE) and holds_in((...,))


def has_two_levels(stack: Array, mask: Array | None) -> bool:
    """Two colours leave no room between them for a cleaner one."""
    if stack.dtype == bool:
        return True
    for place in (_SAMPLE, (...,)):
        values, colours = stack[place], 0
        unseen = np.ones(values.shape[:-1], bool) if mask is None else ~mask[place].any(axis=-1)
        while unseen.any():
            if (colours := colours + 1) > 2:
                return False
            unseen &= (values != values[np.unravel_index(np.argmax(unseen), unseen.shape)]).any(axis=-1)
    return colours == 2
