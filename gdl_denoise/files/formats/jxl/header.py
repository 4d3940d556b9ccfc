"""The start of a JPEG XL codestream, read without libjxl."""

from typing import NamedTuple

from gdl_denoise.files.meaning.calibration import LINEAR, SRGB_PRIMARIES, SRGB_TRANSFER

# A number is coded in one of four ways, each a count of bits and an offset.
_Ways = tuple[tuple[int, int], ...]
_ENUM = ((0, 0), (0, 1), (4, 2), (6, 18))
_SIDE = ((9, 1), (13, 1), (18, 1), (30, 1))
_PREVIEW_SIDE, _PREVIEW_EIGHTHS = ((6, 1), (8, 65), (10, 321), (12, 1345)), ((0, 16), (0, 32), (5, 1), (9, 33))
_INTEGER_BITS, _FLOAT_BITS = ((0, 8), (0, 10), (0, 12), (6, 1)), ((0, 32), (0, 16), (0, 24), (6, 1))
_EXTRAS = ((0, 0), (0, 1), (4, 2), (12, 1))
_SHIFT, _NAME_BYTES = ((0, 0), (0, 3), (0, 4), (3, 1)), ((0, 0), (4, 0), (5, 16), (10, 48))
_RATIOS = (None, (1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_ALPHA, _RGB, _GREY, _DAYLIGHT, _CUSTOM = 0, 0, 1, 1, 2
# Beyond the longest header that is read to its end.
_LONGEST = 2048


class Header(NamedTuple):
    height: int
    width: int
    orientation: int = 1
    bits: int = 8
    is_float: bool = False
    has_alpha: bool = False
    is_lossy: bool = True
    is_grey: bool = False
    # Its primaries and curve; None for a profile, a plain gamma, or a white or primaries of its own.
    numbers: tuple[int, int] | None = (SRGB_PRIMARIES, SRGB_TRANSFER)
    has_profile: bool = False
    curve_at: int = 0  # the bit at which the number of its curve begins, if it has one
    obstacle: str | None = None  # what the reading stopped at; the later fields are then unknown


class _Bits:
    def __init__(self, content: bytes) -> None:
        self._rest, self._length, self.taken = int.from_bytes(content, "little"), 8 * len(content), 0

    def take(self, count: int = 1) -> int:
        if self.taken + count > self._length:
            raise ValueError("the file is cut short")
        self._rest, value = divmod(self._rest, 1 << count)
        self.taken += count
        return value

    def number(self, ways: _Ways) -> int:
        count, offset = ways[self.take(2)]
        return self.take(count) + offset


def _size(bits: _Bits, *, of_preview: bool = False) -> tuple[int, int]:
    in_eighths = bits.take()

    def side() -> int:
        if of_preview:
            return 8 * bits.number(_PREVIEW_EIGHTHS) if in_eighths else bits.number(_PREVIEW_SIDE)
        return 8 * (bits.take(5) + 1) if in_eighths else bits.number(_SIDE)

    height, ratio = side(), _RATIOS[bits.take(3)]
    return height, height * ratio[0] // ratio[1] if ratio else side()


def _depth(bits: _Bits) -> tuple[int, bool]:
    if not bits.take():
        return bits.number(_INTEGER_BITS), False
    count, _exponent = bits.number(_FLOAT_BITS), bits.take(4)
    return count, True


def _is_plain_alpha(bits: _Bits, depth: tuple[int, bool]) -> bool:
    """Whether an extra channel is opacity, as deep as the colours and not multiplied into them."""
    if bits.take():
        return depth == (8, False)
    kind, own_depth, _shift = bits.number(_ENUM), _depth(bits), bits.number(_SHIFT)
    bits.take(8 * bits.number(_NAME_BYTES))
    return kind == _ALPHA and own_depth == depth and not bits.take()


def _with_colours(header: Header, bits: _Bits) -> Header:
    if bits.take():
        return header
    has_profile, space = bool(bits.take()), bits.number(_ENUM)
    header = header._replace(is_grey=space == _GREY, numbers=None, has_profile=has_profile)
    if has_profile or space not in (_RGB, _GREY) or bits.number(_ENUM) != _DAYLIGHT:
        return header
    primaries = SRGB_PRIMARIES if header.is_grey else bits.number(_ENUM)
    if primaries == _CUSTOM or bits.take():
        return header
    return header._replace(curve_at=bits.taken, numbers=(primaries, bits.number(_ENUM)))


def read_header(codestream: bytes) -> Header:
    """Raises ValueError."""
    bits = _Bits(codestream[:_LONGEST])
    _signature = bits.take(16)
    header = Header(*_size(bits))
    if bits.take():
        return header
    if bits.take():
        header = header._replace(orientation=bits.take(3) + 1)
        for of_preview in (False, True):
            if bits.take():
                _size(bits, of_preview=of_preview)
        if bits.take():
            return header._replace(obstacle="several frames")
    depth, _fits_16_bits, extras = _depth(bits), bits.take(), bits.number(_EXTRAS)
    if extras > 1 or (extras and not _is_plain_alpha(bits, depth)):
        return header._replace(obstacle="extra channels other than plain alpha")
    header = header._replace(bits=depth[0], is_float=depth[1], has_alpha=bool(extras), is_lossy=bool(bits.take()))
    return _with_colours(header, bits)


def linear_as_srgb(codestream: bytes) -> bytes:
    """Restates a lossless picture's curve, if that is linear. The two numbers differ only in their last four bits."""
    header, start = read_header(codestream), codestream[:_LONGEST]
    if header.is_lossy or header.numbers != (SRGB_PRIMARIES, LINEAR):
        return codestream
    restated = int.from_bytes(start, "little") + ((SRGB_TRANSFER - LINEAR) << (header.curve_at + 2))
    return restated.to_bytes(len(start), "little") + codestream[_LONGEST:]
