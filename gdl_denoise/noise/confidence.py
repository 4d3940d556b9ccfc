"""How far the estimate is believed: the share of what the filter takes out that is then really removed."""

from typing import NamedTuple

# Where noise is under the first share of the finest grain, removing it would gain a tenth of a decibel at most, and
# the picture counts as clean. From the second, all of the noise's share is removed.
_CLEAN, _NOISY = 0.03, 0.12
# A doubtful change of this share of a grey level is not worth making, since rounding the result would undo it.
_NOT_WORTH_IT = 0.3


class Confidence(NamedTuple):
    # The noise's share of the finest grain. The rest is the picture's own.
    of_level: float = 1.0
    # How surely smooth grain is noise, rather than a texture that fills the frame.
    of_kind: float = 1.0
    # One step of the values, over the noise's deviation.
    coarseness: float = 0.0

    @property
    def share(self) -> float:
        share = self.of_level * self.of_kind * min(max((self.of_level - _CLEAN) / (_NOISY - _CLEAN), 0), 1)
        return max(share - (1 - share) * _NOT_WORTH_IT * self.coarseness, 0)

    def raised_by(self, strength: float) -> "Confidence":
        """A caller who asks for more than the estimate has settled our doubt: at twice the strength, wholly."""
        extra = min(max(strength - 1, 0), 1)
        of_level = min(self.of_level * max(strength, 1) ** 2, 1)
        return Confidence(of_level, self.of_kind + extra * (1 - self.of_kind), self.coarseness * (1 - extra))
