"""Which of a render's channels belong together, and which are light."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from gdl_denoise.files.meaning.layers import by_name

# Renderers put these in channels named R, G and B too. Matched against the words of a layer's or a part's name.
_DATA = re.compile(
    r"\b(z|z?depth|mist|n(n|gn?|s|w|world)?|\w*normals?|p(o|ref|w|world|os)?|w?position|motion|motionvectors?|mv"
    r"|velocity|vectors?|forward|backward|flow|disparity|d ?p\w*time|uvw?|st|(object|material|mtl|render|prim)?ids?"
    r"|index|crypto\w*|mask|(multi|puzzle)?matte|variance|samples?|sampler ?info)\b"
)
# The finished picture: a stereo view, or by the last part of its name.
_BEAUTY = re.compile(
    r"left|right|(|.*\.)(|combined|beauty|rgba?|rgb.?colou?r|ci|final.?image|composite)", re.IGNORECASE
)
_LIGHT = re.compile(
    r"\b(diff|spec|gloss|refl|refr|trans|emi[st]|direct|indirect|light|sss|subsurface|volume|caustic|shadow"
    r"|ao\b|gi\b|occlusion|albedo|coat|sheen|noisy)"
)
_COLOURS = (("r", "g", "b"), ("red", "green", "blue"))


class Part(NamedTuple):
    title: str
    header: dict[str, Any]
    channels: dict[str, Any]


class Layer(NamedTuple):
    """Channels that are denoised together."""

    name: str
    channels: list[str]
    alpha: str | None
    is_beauty: bool

    @property
    def is_named_as_light(self) -> bool:
        return self.is_beauty or by_name(self.name, _LIGHT) is not None


def _full_name(part: Part, layer: str) -> str:
    return layer if layer == part.title else f"{part.title} {layer}".strip()


def _id_layers(parts: list[Part]) -> re.Pattern[str]:
    """Cryptomatte's layers may have any name, which an attribute gives, and then a number."""
    attributes = (item for part in parts for item in part.header.items())
    names = [re.escape(str(name)) for key, name in attributes if re.fullmatch(r"cryptomatte/\w+/name", key)]
    return re.compile(rf"(.*\.)?({'|'.join(names) or '(?!)'})\d*")


def candidates(part: Part, parts: list[Part]) -> Iterator[Layer]:
    """The layers of one of the parts that are light by all that their names say."""
    layers: dict[str, dict[str, str]] = {}
    for name, channel in part.channels.items():
        if channel.pixels.dtype.kind == "f":
            layer, _, role = name.rpartition(".")
            layers.setdefault(layer, {})[role.lower()] = name
    ids = _id_layers(parts)
    for layer, roles in sorted(layers.items()):
        own, name = layer or part.title, _full_name(part, layer)
        is_beauty = _BEAUTY.fullmatch(own) is not None
        # Blender puts the name of a view layer, which may be any word, before that of the pass.
        if ids.fullmatch(own) or (by_name(name, _DATA) and not own.endswith(".Combined")):
            continue
        # Beside an X, Y is a coordinate.
        lone = [*_COLOURS[0], *["y"] * ("x" not in roles)]
        whole = [[roles[role] for role in each] for each in _COLOURS if roles.keys() >= set(each)]
        is_alike = whole and len({part.channels[each].pixels.dtype for each in whole[0]}) == 1
        for channels in whole[:1] if is_alike else [[roles[role]] for role in lone if role in roles]:
            yield Layer(name, channels, roles.get("a", roles.get("alpha")), is_beauty)


def the_rest(part: Part, layers: list[Layer]) -> list[str]:
    """What to call the part's other channels."""
    used, taken = {name for layer in layers for name in (*layer.channels, layer.alpha)}, {it.name for it in layers}
    wholes = {name: _full_name(part, name.rpartition(".")[0]) for name in part.channels if name not in used}
    return list(dict.fromkeys(whole if whole and whole not in taken else name for name, whole in wholes.items()))
