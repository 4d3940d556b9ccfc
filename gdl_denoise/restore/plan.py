"""What `analyse` finds, and `run` carries out."""

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from gdl_denoise.engine.arrays import Array
from gdl_denoise.frame import Frame
from gdl_denoise.noise.estimate import NoiseEstimate
from gdl_denoise.settings import Settings
from gdl_denoise.steps import Layout, Split, Step

Kind = TypeVar("Kind", bound=Step)


@dataclass(frozen=True)
class Plan:
    steps: tuple[Step, ...]  # in the order in which they are taken
    noise: NoiseEstimate  # of the frame as the steps leave it
    words: tuple[str, ...]  # for `noise.kinds`
    asked: Settings  # the caller's
    suits_small_preset: bool

    @property
    def settings(self) -> Settings:
        """Those in force."""
        settings = self.asked.for_small_picture() if self.suits_small_preset else self.asked
        for layout in self.all(Layout):
            settings = replace(settings, patch_size=layout.patch_size(settings.patch_size))
        return settings

    def all(self, kind: type[Kind]) -> list[Kind]:
        return [step for step in self.steps if isinstance(step, kind)]

    def without(self, kind: type[Step]) -> "Plan":
        return replace(self, steps=tuple(step for step in self.steps if not isinstance(step, kind)))

    def apply(self, source: Frame) -> Frame:
        """The frame as the filter takes it."""
        for step in self.steps:
            source = step.forward(source)
        return replace(source, noise=self.noise.model).padded(self.settings.least_side)


class Analysis(NamedTuple):
    """A plan with its frame. Each step is found on what the one before left, so `frame` comes at no extra cost."""

    plan: Plan
    source: Frame
    stored: Array  # the source's pixels, after the plan's layouts
    frame: Frame  # `plan.apply(source)`


class SharedPlan(NamedTuple):
    """What a sample has shown, for all the blocks of a store."""

    split: Split
    plans: tuple[Plan | None, ...]  # for each part; None where the sample showed no noise
