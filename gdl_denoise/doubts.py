"""Why a result may be wrong. Scripts match these phrases, so they never change."""

from enum import Enum


class Doubt(Enum):
    NOISE_LEFT_IN = "noise left in"
    TEXTURE_MAY_BE_LOST = "texture may be lost"
    LIGHT_CHANGED = "light changed"
    NOISE_NOT_MEASURED = "noise not measured"


def phrases(doubts: frozenset[Doubt]) -> tuple[str, ...]:
    return tuple(each.value for each in Doubt if each in doubts)


# What each doubt means to the user of the command, and what to try.
ADVICE = {
    Doubt.NOISE_LEFT_IN: "it could not be told from texture; try --strength 2, or --noise-region on an even area",
    Doubt.TEXTURE_MAY_BE_LOST: "more than noise may be gone; if --removed shows detail, lower --strength",
    Doubt.LIGHT_CHANGED: "bright things differ in brightness from the input; do not measure them here, or try --sigma",
    Doubt.NOISE_NOT_MEASURED: "too little of the picture shows its noise plainly; try --noise-region or --sigma",
}
