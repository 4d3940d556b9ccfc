"""The kinds of step that `analyse` can find. A step is a frozen value, and lives in one module with its way back."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.engine.arrays import Array
from gdl_denoise.frame import Frame
from gdl_denoise.noise.model import NoiseModel
from gdl_denoise.region import Box, Shape, whole
from gdl_denoise.settings import Settings


class Step(ABC):
    """Subclass one of the kinds below, as a frozen dataclass whose fields hold what was found."""

    # Whether the blocks of a store take this step from their sample's plan, rather than each looking for itself.
    is_shared: ClassVar[bool] = True

    @classmethod
    @abstractmethod
    def find(cls, frame: Frame, settings: Settings) -> Self | None:
        """The step, if the frame needs it. The frame is as the steps before have left it, and must not be changed."""

    @abstractmethod
    def forward(self, frame: Frame) -> Frame:
        """The frame after the step. After `Normalisation` the pixels are a copy, and may be changed in place."""

    @property
    def words(self) -> tuple[str, ...]:
        """What `noise.kinds` says of it. They are for people: no code may depend on them."""
        return ()


class Layout(Step):
    """Rearranges the stored pixels, so that neighbours in the array are neighbours in the picture."""

    @abstractmethod
    def join(self, image: Array) -> Array:
        """The denoised image, as the frame was arranged."""

    @abstractmethod
    def spread(self, values: Array) -> Array:
        """A (height, width) map of the rearranged pixels, at the size of the frame."""

    @abstractmethod
    def place(self, box: Box) -> Box:
        """Where a rectangle of the frame lies among the rearranged pixels."""

    def patch_size(self, given: int) -> int:
        return given

    def pack_atoms(self, dictionary: PatchDictionary) -> PatchDictionary:
        """A caller's dictionary, for the rearranged pixels."""
        return dictionary

    def unpack_atoms(self, dictionary: PatchDictionary) -> PatchDictionary:
        return dictionary


class ValueTransform(Step):
    """Changes what the values stand for, and changes them back one tile at a time."""

    # Whether its words stand in place of those for the noise's spectrum.
    names_the_noise: ClassVar[bool] = False

    @abstractmethod
    def inverse(self, values: Array, place: Box) -> Array:
        """For denoised floats, (height, width, channels), which lie at this place in the frame."""

    def slope(self, values: Array) -> Array | float:
        """Of `inverse`. It takes the deviation of the noise back to the stored units."""
        return 1.0

    def amend(self, noise: NoiseModel, frame: Frame) -> NoiseModel:
        """The measured noise, with what this step knows better."""
        return noise


class Finish(ValueTransform):
    """A value transform with no way in: it only changes the result."""

    def forward(self, frame: Frame) -> Frame:
        return frame


class Repair(Step):
    """Takes something out for good, by changing values or marking them as missing. There is no way back."""

    is_shared: ClassVar[bool] = False

    @property
    def impulse_fraction(self) -> float:
        """The share of values that it took for impulses."""
        return 0.0


class Split(ABC):
    """Deals the channels or the areas of a stack's frames into parts, each of which is denoised as a stack.

    It is found once, on a sample of the frames.
    """

    # Whether the parts show different things. Each then learns its own dictionary, on its share of one budget.
    are_apart: ClassVar[bool] = False
    # Whether their values are amounts of light, which the check can compare.
    hold_light: ClassVar[bool] = True

    @classmethod
    @abstractmethod
    def find(cls, sample: list[Frame], width: int, settings: Settings) -> Self | None:
        """`width` is the number of channels that one dictionary spans."""

    @abstractmethod
    def __len__(self) -> int:
        """The number of parts."""

    @abstractmethod
    def split(self, frame: Frame) -> list[Frame]: ...

    @abstractmethod
    def join(self, frame: Frame, images: list[Array]) -> Array:
        """The denoised frame, from its denoised parts."""

    def places(self, size: Shape) -> list[Box]:
        """Where each part lies in a frame of this height and width."""
        return [whole(size)] * len(self)

    def budget_shares(self) -> list[float]:
        return [1.0] * len(self)

    def settings(self, given: Settings) -> Settings:
        """For every part."""
        return given

    def pack_atoms(self, dictionary: PatchDictionary, part: int) -> PatchDictionary:
        """A caller's dictionary, for one part."""
        return dictionary

    def unpack_atoms(self, dictionary: PatchDictionary, part: int) -> PatchDictionary:
        return dictionary

    def stored_sigma(self, channels: int) -> float | None:
        """The deviation of the frame's noise, where the parts are in other units than the frame."""
        return None
