"""Attributes that OpenEXR's Python module cannot take: text that is not UTF-8, and empty lists.

It passes on those of an unknown type as they are, so their type is renamed on the way in, and back on the way out.
The names are of one length, so that no offset moves.
"""

from collections.abc import Iterator

_DISGUISES = {b"string": b"STRING", b"stringvector": b"STRINGVECTOR", b"floatvector": b"FLOATVECTOR"}
_MULTIPART = 0x10


def _attributes(content: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Where each one's type is named, that name, and the value. Damage is left for the library to find."""
    at, has_parts = 8, len(content) > 8 and content[5] & _MULTIPART
    while at < len(content):
        if not content[at]:
            if not has_parts or content[at + 1 : at + 2] == b"\0":
                return
            at += 1
        start = content.find(b"\0", at) + 1
        if not start or (end := content.find(b"\0", start)) < 0:
            return
        at = end + 5 + int.from_bytes(content[end + 1 : end + 5], "little")
        yield start, content[start:end], content[end + 5 : at]


def _texts(kind: bytes, value: bytes) -> Iterator[bytes]:
    at = 0
    while kind == b"stringvector" and at < len(value):
        start, at = at + 4, at + 4 + int.from_bytes(value[at : at + 4], "little")
        yield value[start:at]
    yield from [value] * (kind == b"string")


def _is_awkward(kind: bytes, value: bytes) -> bool:
    is_empty_list = kind.endswith(b"vector") and not value
    return is_empty_list or any(text.decode(errors="ignore").encode() != text for text in _texts(kind, value))


def _renamed(content: bytes, names: dict[int, bytes]) -> bytes:
    if not names:
        return content
    changed = bytearray(content)
    for at, name in names.items():
        changed[at : at + len(name)] = name
    return bytes(changed)


def text_of(content: bytes, name: str) -> str:
    """That of the first attribute with this name; empty if there is none."""
    label = f"{name}\0".encode()
    values = (value for at, _, value in _attributes(content) if content[at - len(label) : at] == label)
    return next(values, b"").decode(errors="replace")


def disguised(content: bytes) -> bytes:
    found = _attributes(content)
    return _renamed(
        content, {at: _DISGUISES[kind] for at, kind, value in found if kind in _DISGUISES and _is_awkward(kind, value)}
    )


def revealed(content: bytes) -> bytes:
    return _renamed(content, {at: kind.lower() for at, kind, _ in _attributes(content) if kind in _DISGUISES.values()})
