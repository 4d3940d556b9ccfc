"""Our records of how a file was made, among its owner's text. Each is one line of ASCII.

`read_image` lifts them out of comments and XMP into `Metadata.records`, so that nobody is warned of losing them.
"""

import re
from collections.abc import Iterable
from dataclasses import replace

from gdl_denoise.files.metadata import xmp
from gdl_denoise.files.picture import Metadata, Picture

_DENOISED, _UNCHANGED, _AGENT = "Denoised", "Written", "gdl-denoise"
RECORD = re.compile(rf"(?:{_DENOISED}|{_UNCHANGED}) by {_AGENT}\b.*")


def as_unchanged(record: str) -> str:
    """For a file whose pixels are all as they were."""
    return record.replace(_DENOISED, _UNCHANGED, 1)


def is_record(line: str) -> bool:
    return RECORD.match(line) is not None


def is_denoising(record: str) -> bool:
    return record.startswith(_DENOISED)


def in_text(text: str) -> list[str]:
    return list(filter(is_record, text.splitlines()))


def as_lines(picture: Picture) -> str:
    return "\n".join(picture.records)


def after_comment(picture: Picture) -> str:
    """For formats that have a single comment."""
    return "\n".join(filter(None, (picture.metadata.comment, *picture.records)))


def to_cards(records: Iterable[str], width: int) -> list[str]:
    """For headers with lines of one length. A card that continues another is indented, and none ends in a space."""
    piece = re.compile(rf".{{1,{width - 1}}}(?= |$)|.{{{width - 1}}}")
    return [" " * bool(index) + card for record in records for index, card in enumerate(piece.findall(record))]


def in_cards(cards: Iterable[str]) -> list[str]:
    return in_text("\n".join(card.rstrip() for card in cards).replace("\n ", ""))


def to_xmp(picture: Picture) -> bytes | None:
    """Its XMP, with its records at the end of the history of edits."""
    return xmp.with_events(picture.metadata.xmp, _AGENT, picture.records)


def in_xmp(packet: bytes | None) -> list[str]:
    return list(filter(is_record, xmp.events(packet))) if packet and _AGENT.encode() in packet else []


def fills_xmp(packet: bytes | None) -> bool:
    """Whether the packet is one that we made for our records alone."""
    return bool(found := in_xmp(packet)) and packet == xmp.with_events(None, _AGENT, found)


def lifted(metadata: Metadata) -> Metadata:
    """In XMP that is the owner's they stay, in their order among other programs' edits."""
    found, text, packet = list(metadata.records), dict(metadata.text), metadata.xmp
    for key, value in metadata.text.items():
        if ours := in_text(value):
            found += ours
            text[key] = "\n".join(line for line in value.splitlines() if not is_record(line))
            if not text[key]:
                del text[key]
    if fills_xmp(packet):
        found, packet = found + in_xmp(packet), None
    return replace(metadata, records=tuple(found), text=text, xmp=packet)
