"""What a format's module declares: how to know its files, how to read and write them, and what they can hold."""

import contextlib
import importlib.util
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import BinaryIO, NamedTuple

from gdl_denoise.files.limits import Limits
from gdl_denoise.files.picture import Colour, Picture, main_picture
from gdl_denoise.files.problems import FileProblem, explain

# Given a file and its first bytes.
Recogniser = Callable[[Path, bytes], bool]


class Planes(Enum):
    ONE = auto()
    ALIKE = auto()  # frames of one size and depth
    ANY = auto()


@dataclass(frozen=True)
class Signature:
    """Recognises a file whose first bytes match a pattern."""

    pattern: bytes

    def __call__(self, path: Path, start: bytes) -> bool:
        return re.match(self.pattern, start, re.DOTALL) is not None


class Extra(NamedTuple):
    """An extra of our package, and the module from it that a format needs."""

    name: str
    module: str

    @property
    def command(self) -> str:
        from gdl_denoise.files.extras import install_command

        return install_command(self.name, self.module)

    def advice(self, subject: str) -> str:
        return f"{subject} needs the {self.name} extra: {self.command}"


class Place(NamedTuple):
    """Where a file belongs among others."""

    series: str
    position: tuple[float, ...]  # in space
    contrast: tuple[str, ...] = ()  # what else sets apart the files at one position, such as the echo
    number: int = 0  # in order of time


@dataclass(frozen=True)
class Format:
    """`read` and `write` import the format's library, so that declaring a format costs nothing.

    `read` calls `Limits.admit` before it decodes, and sorts all that the file holds besides pixels as `Metadata`
    describes. `write` gets pictures that fit the fields below, and returns warnings about anything else that
    it had to give up.
    """

    name: str
    extensions: tuple[str, ...]  # the usual one first; they may be double, as ".ome.tif"
    recognises: Recogniser
    read: Callable[[Path, Limits], "ImageFile"] = field(compare=False)
    write: Callable[[BinaryIO, list[Picture]], list[str] | None] = field(compare=False)
    dtypes: tuple[str, ...] | None = ("uint8",)  # None holds any
    states_white: bool = False  # so that white need not be the dtype's largest value
    depths: tuple[int, ...] = ()  # the numbers of bits that it can state, where white must be the largest value of one
    colours: tuple[Colour, ...] | None = (Colour.GREY, Colour.RGB)  # None holds any channels, as bare values
    alpha: bool = True
    planes: Planes = Planes.ONE
    keeps: tuple[str, ...] = ()  # fields of `Metadata`
    states: tuple[str, ...] = ()  # fields of `Calibration` that `write` states for a picture from another format
    sidecars: tuple[str, ...] = ()  # how the names of files that belong beside one of its own end
    can_be_lossy: bool = False
    usual_quality: int | None = None  # for a picture from another format, if it cannot be lossless
    longest_side: int = 2**31 - 1
    most_plays: int = 2**31 - 1
    longest_frame: float = 65_535_000  # in milliseconds
    is_linear: bool = False  # its floats are amounts of light
    is_read_upright: bool = False
    read_only_extensions: tuple[str, ...] = ()
    becomes: "Format | None" = None  # what its results are written as, if it is only read and so has no `extensions`
    extra: Extra | None = None
    family: str = ""  # shared by formats that differ only in their wrapping, and so keep each other's `native`
    takes_others: bool = True  # False if it needs what only its own files have
    keeps_dtype: bool = False  # its header cannot be rewritten for another type of value
    unscales_floats: bool = False  # when its values become floats, its writer takes the scale out of the header
    is_container: bool = False  # it holds much besides pictures, so a message names even a single one
    is_folder: bool = False  # then `write` gives a ZIP archive of the folder
    has_any_name: bool = False  # so that in a folder its files are looked for by content
    place: Callable[[Path], Place] | None = field(default=None, compare=False)  # from its header, if that says

    @property
    def lack(self) -> str | None:
        """What to install first, if anything."""
        if self.extra is None or importlib.util.find_spec(self.extra.module):
            return None
        return self.extra.advice(self.name)

    @property
    def written_as(self) -> "Format":
        """The format of its results, unless another is asked for."""
        return self.becomes or self

    @property
    def holds_floats(self) -> bool:
        return not self.keeps_dtype and (self.dtypes is None or "float32" in self.dtypes)

    def is_like(self, other: "Format | None") -> bool:
        """Whether writing a file of the other format in this one is no conversion."""
        return other is not None and (self.family or self.name) == (other.family or other.name)


@dataclass(frozen=True)
class ImageFile:
    format: Format | None  # None for pictures of our own making
    pictures: list[Picture]
    dropped: tuple[str, ...] = ()  # names of what any file written from this one will lack
    can_be_copied: bool = True  # False if its bytes would make a bad output even where no pixel changes
    unread: tuple[str, ...] = ()  # layers whose names say that they are data, which only the format's own writer keeps

    @property
    def main(self) -> Picture:
        return self.pictures[main_picture(self.pictures)]


@contextlib.contextmanager
def reading(kind: Format) -> Iterator[None]:
    """Turns whatever goes wrong inside into a FileProblem."""
    try:
        yield
    except FileProblem:
        raise
    except MemoryError as error:
        raise FileProblem(explain(error)) from error
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and kind.extra:
            # Another program may have brought only some of the extra's libraries.
            raise FileProblem(kind.extra.advice(kind.name)) from error
        # Decoders meet damage with almost any kind of exception.
        raise FileProblem(f"damaged or unsupported {kind.name} file: {explain(error)}") from error
