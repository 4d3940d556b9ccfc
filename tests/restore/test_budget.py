"""A budget that is given, and the rounds in which its dictionary is learned."""

import pytest
from support import crop, noisy

from gdl_denoise import denoise


@pytest.mark.parametrize(("preset", "usual"), [("fast", 3), ("balanced", 4), ("best", 6), ("paper", 10)])
def test_a_given_number_of_iterations_is_obeyed(preset, usual):
    image = noisy(crop())
    default, same, more, most = (
        denoise(image, preset=preset, K=2000 if preset == "paper" else None, iterations=count).image
        for count in (None, usual, 12, 30)
    )
    assert (default == same).all() and (same != more).any() and (more != most).any()
