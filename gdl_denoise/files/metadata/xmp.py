"""XMP packets: changing properties or leaving them out, adding to the history, joining two, and cutting one.

Unless a function says otherwise, a packet that cannot be parsed raises ValueError.
"""

from collections.abc import Callable, Iterator, Sequence
from hashlib import md5
from typing import Any
from xml.dom import XMLNS_NAMESPACE
from xml.parsers.expat import ExpatError

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_NOTE = "http://ns.adobe.com/xmp/note/"
_PANORAMA = "http://ns.google.com/photos/1.0/panorama/"
_EXTENSION = "HasExtendedXMP"
TIFF, EXIF = "http://ns.adobe.com/tiff/1.0/", "http://ns.adobe.com/exif/1.0/"
_MEDIA, _EVENT = "http://ns.adobe.com/xap/1.0/mm/", "http://ns.adobe.com/xap/1.0/sType/ResourceEvent#"
_BLANK = (
    '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>'
    f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{_RDF}"/></x:xmpmeta><?xpacket end="w"?>'
).encode()

# An attribute or an element.
Property = Any


def _parsed(packet: bytes) -> Any:
    from xml.dom import minidom

    # Entities can unfold without bound, and XMP allows none.
    if b"<!DOCTYPE" in packet.replace(b"\0", b""):
        raise ValueError("XMP with a document type")
    try:
        document = minidom.parseString(packet.rstrip(b"\0"))
        if not document.getElementsByTagNameNS(_RDF, "RDF"):
            raise ValueError("XMP without RDF")
    except (ExpatError, LookupError, RecursionError) as error:
        raise ValueError("damaged XMP") from error
    return document


def _packed(document: Any) -> bytes:
    try:
        text = "".join(node.toxml() for node in document.childNodes)
    except RecursionError as error:
        raise ValueError("damaged XMP") from error
    # Writers leave a long padding before the last line, for edits in place.
    head, mark, tail = text.encode().rpartition(b"<?xpacket end")
    return head.rstrip() + mark + tail


def _root(document: Any) -> Any:
    return document.getElementsByTagNameNS(_RDF, "RDF")[0]


def _elements(node: Any) -> list[Any]:
    return [child for child in node.childNodes if child.nodeType == child.ELEMENT_NODE]


def _properties(document: Any) -> Iterator[Property]:
    for description in _elements(_root(document)):
        attributes = list(description.attributes.values())
        yield from (each for each in attributes if each.namespaceURI not in (None, _RDF, XMLNS_NAMESPACE))
        yield from _elements(description)


def _text(item: Property) -> str:
    return str(item.nodeValue or "".join(child.nodeValue or "" for child in item.childNodes)).strip()


def _remove(item: Property) -> None:
    if item.nodeType == item.ATTRIBUTE_NODE:
        item.ownerElement.removeAttributeNode(item)
    else:
        item.parentNode.removeChild(item)


def without(packet: bytes, is_unwanted: Callable[[str, str], bool]) -> bytes:
    """`is_unwanted` is given each property's namespace and name."""
    document = _parsed(packet)
    for item in list(_properties(document)):
        if is_unwanted(item.namespaceURI or "", item.localName):
            _remove(item)
    return _packed(document)


def _content(item: Property) -> bytes:
    return str(item.value if item.nodeType == item.ATTRIBUTE_NODE else item.toxml()).encode()


def without_content(packet: bytes, is_unwanted: Callable[[str, bytes], bool]) -> bytes:
    """`is_unwanted` is given each property's name and content. A damaged packet stays as it is."""
    try:
        document = _parsed(packet)
        unwanted = [item for item in _properties(document) if is_unwanted(item.localName, _content(item))]
        for item in unwanted:
            _remove(item)
        return _packed(document) if unwanted else packet
    except (ValueError, RecursionError):
        return packet


def restated(packet: bytes | None, values: dict[tuple[str, str], object]) -> bytes | None:
    """With these values for the properties that it has; None takes one out. A damaged packet stays as it is."""
    if not packet or not any(name.encode() in packet for _, name in values):
        return packet
    try:
        document = _parsed(packet)
        for item in list(_properties(document)):
            if (key := (item.namespaceURI, item.localName)) not in values:
                continue
            if values[key] is None:
                _remove(item)
            elif item.nodeType == item.ATTRIBUTE_NODE:
                item.value = str(values[key])
            else:
                item.childNodes[:] = [document.createTextNode(str(values[key]))]
        return _packed(document)
    except ValueError:
        return packet


def _added(parent: Any, space: str, name: str) -> Any:
    """A new last child, which has the prefix of its name declared."""
    child = parent.appendChild(parent.ownerDocument.createElementNS(space, name))
    if (parent.prefix, parent.namespaceURI) != (child.prefix, space):
        child.setAttribute(f"xmlns:{child.prefix}", space)
    return child


def _history(document: Any) -> Any:
    """The list of edits, which is made if there is none."""
    for item in _properties(document):
        if (item.namespaceURI, item.localName) == (_MEDIA, "History") and _elements(item):
            return _elements(item)[0]
    # All descriptions must be about the same thing.
    about = next((each.getAttributeNS(_RDF, "about") for each in _elements(_root(document))), "")
    description = _added(_root(document), _RDF, "rdf:Description")
    description.setAttribute("rdf:about", about)
    return _added(_added(description, _MEDIA, "xmpMM:History"), _RDF, "rdf:Seq")


def with_events(packet: bytes | None, agent: str, descriptions: Sequence[str]) -> bytes | None:
    """With these edits by that program at the end of its history. A damaged packet stays as it is."""
    if not descriptions:
        return packet
    try:
        history = _history(document := _parsed(packet or _BLANK))
        for description in descriptions:
            event = _added(history, _RDF, "rdf:li")
            event.setAttribute("xmlns:stEvt", _EVENT)
            for name, value in {"action": "edited", "softwareAgent": agent, "parameters": description}.items():
                event.setAttribute(f"stEvt:{name}", value)
        return _packed(document)
    except ValueError:
        return packet


def events(packet: bytes) -> list[str]:
    """The description of each edit in its history. Empty for a damaged packet."""
    try:
        history = _history(_parsed(packet))
    except ValueError:
        return []
    # Editors rewrite attributes as elements.
    return [
        event.getAttributeNS(_EVENT, "parameters")
        or "".join(map(_text, event.getElementsByTagNameNS(_EVENT, "parameters")))
        for event in _elements(history)
    ]


def is_full_panorama(packet: bytes | None) -> bool:
    """Whether Google's properties say that the picture goes all the way round."""
    if not packet or _PANORAMA.encode() not in packet:
        return False
    try:
        said = {it.localName: _text(it) for it in _properties(_parsed(packet)) if it.namespaceURI == _PANORAMA}
    except ValueError:
        return False
    widths = {said.get(name) for name in ("CroppedAreaImageWidthPixels", "FullPanoWidthPixels")} - {None}
    return said.get("ProjectionType", "").lower() in ("equirectangular", "cylindrical") and len(widths) < 2


def _adopt(document: Any, other: Any) -> None:
    source = _root(other)
    for description in _elements(source):
        # It may rely on prefixes that are declared further out.
        for outer in (source, source.parentNode):
            for each in list((outer.attributes or {}).values()):
                if each.namespaceURI == XMLNS_NAMESPACE and not description.hasAttribute(each.name):
                    description.setAttributeNS(XMLNS_NAMESPACE, each.name, each.value)
        _root(document).appendChild(description)


def joined(packet: bytes, extension: bytes) -> bytes:
    """One packet from the two that JPEG needs for a long one."""
    document = _parsed(without(packet, lambda *name: name == (_NOTE, _EXTENSION)))
    _adopt(document, _parsed(extension))
    return _packed(document)


def cut(packet: bytes, longest: int) -> tuple[bytes, bytes]:
    """A packet of at most `longest` bytes, and an extension with its largest properties, to which it refers."""
    document, extension = _parsed(packet), _parsed(packet)
    twins = list(zip(_properties(document), _properties(extension), strict=True))
    sizes = [len(_content(item)) for item, _ in twins]
    # The reference takes under 300 bytes.
    excess = len(_packed(document)) + 300 - longest
    for size, (here, there) in sorted(zip(sizes, twins, strict=True), key=lambda each: -each[0]):
        _remove(here if excess > 0 else there)
        excess -= size
    rest = extension.documentElement.toxml().encode()
    digest = md5(rest, usedforsecurity=False).hexdigest().upper()
    about = _elements(_root(document))[0].getAttributeNS(_RDF, "about") if twins else ""
    reference = _parsed(
        f'<rdf:RDF xmlns:rdf="{_RDF}"><rdf:Description xmlns:xmpNote="{_NOTE}" xmpNote:{_EXTENSION}="{digest}"/>'
        "</rdf:RDF>".encode()
    )
    _elements(_root(reference))[0].setAttributeNS(_RDF, "rdf:about", about)
    _adopt(document, reference)
    if len(first := _packed(document)) > longest:
        raise ValueError("XMP that cannot be cut")
    return first, rest
