"""Everything that a caller can choose, checked once."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from gdl_denoise import options
from gdl_denoise.engine.arrays import whole_number
from gdl_denoise.presets import PRESETS, Preset
from gdl_denoise.region import Box, Shape


def _amount(name: str, value: object) -> float:
    if isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf:
        return float(value)
    raise ValueError(f"{name} must be a finite number of at least 0, not {value!r}")


def _rectangle(value: Any) -> Box:
    try:
        x, y, width, height = value
    except (TypeError, ValueError):
        raise ValueError(f"noise_region must be (x, y, width, height), not {value!r}") from None
    sides = (("y", y, "height", height), ("x", x, "width", width))
    return tuple(
        slice(
            start := whole_number(f"noise_region's {corner}", at, 0),
            start + whole_number(f"noise_region's {side}", length, options.LEAST_NOISE_REGION),
        )
        for corner, at, side, length in sides
    )


@dataclass(frozen=True)
class Settings:
    """See `denoise`. A `budget` of None is automatic."""

    preset: Preset
    budget: int | None
    sigma: float | None
    strength: float
    n_atoms: int
    patch_size: int
    iterations: int | None  # None leaves it to the preset
    seed: int
    chroma_strength: float = 1.0
    rician: bool = False
    separate_planes: bool = False
    keep_grain: float = 0.0
    noise_region: Box | None = None
    impulses: str = options.IMPULSES[0]

    @classmethod
    def checked(
        cls,
        *,
        preset: str = options.DEFAULT_PRESET,
        K: int | str | None = None,
        sigma: float | None = None,
        strength: float = 1.0,
        n_atoms: int = options.ATOMS,
        patch_size: int = options.PATCH_SIZE,
        iterations: int | None = None,
        seed: int = 0,
        chroma_strength: float = 1.0,
        rician: bool = False,
        separate_planes: bool = False,
        keep_grain: float = 0.0,
        noise_region: object = None,
        impulses: str = options.IMPULSES[0],
    ) -> "Settings":
        if preset not in options.PRESETS:
            raise ValueError(f"preset must be one of {', '.join(options.PRESETS)}, not {preset!r}")
        if impulses not in options.IMPULSES:
            raise ValueError(f"impulses must be one of {', '.join(options.IMPULSES)}, not {impulses!r}")
        if _amount("keep_grain", keep_grain) > 1:
            raise ValueError(f"keep_grain must be from 0 to 1, not {keep_grain!r}")
        if noise_region is not None and sigma is not None:
            raise ValueError("give either noise_region or sigma, not both")
        if K is None:
            K = options.PAPER_K if PRESETS[preset].as_published else "auto"
        return cls(
            PRESETS[preset],
            None if isinstance(K, str) and K == "auto" else whole_number("K", K, 0),
            None if sigma is None else _amount("sigma", sigma),
            _amount("strength", strength),
            whole_number("n_atoms", n_atoms, *options.ATOM_BOUNDS),
            whole_number("patch_size", patch_size, *options.PATCH_SIZE_BOUNDS),
            None if iterations is None else whole_number("iterations", iterations, 1),
            whole_number("seed", seed, 0),
            _amount("chroma_strength", chroma_strength),
            bool(rician),
            bool(separate_planes),
            float(keep_grain),
            None if noise_region is None else _rectangle(noise_region),
            impulses,
        )

    def check_fit(self, size: Shape) -> None:
        """Raises ValueError unless the noise region lies inside a picture of this height and width."""
        if self.noise_region and any(at.stop > end for at, end in zip(self.noise_region, size, strict=True)):
            raise ValueError(f"the noise region does not lie inside the picture, which is {size[1]}×{size[0]}")

    @property
    def is_told(self) -> bool:
        """Whether the caller has said what the noise is."""
        return self.sigma is not None or self.noise_region is not None

    @property
    def least_side(self) -> int:
        """Thinner pictures are mirrored out to this."""
        return max(options.PATCH_SIZE, self.patch_size)

    def for_small_picture(self) -> "Settings":
        preset = self.preset.when_small
        return replace(self, preset=preset) if preset and self.budget is None else self

    @property
    def looks_for_patterns(self) -> bool:
        """Whether stripes, mosaics and the like are looked for. The paper knows none of them."""
        return not (self.preset.as_published or self.keeps_pixels)

    @property
    def keeps_budget_bare(self) -> bool:
        """In a preset without groups, a given budget is all that the picture may be rebuilt from."""
        return self.preset.effort is None and self.budget is not None

    @property
    def is_checked(self) -> bool:
        """Whether the filter's work is bounded, and its result checked."""
        return self.looks_for_patterns and not self.keeps_budget_bare

    @property
    def joins_planes(self) -> bool:
        """Whether planes and bands may help each other."""
        return self.is_checked and not self.separate_planes

    @property
    def keeps_pixels(self) -> bool:
        """Whether the caller said that there is no noise to remove."""
        return self.sigma == 0 or self.strength == 0
