import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from lab import noises
from support import error, noisy, sample

from gdl_denoise import denoise
from gdl_denoise.artefacts.impulses import Impulses
from gdl_denoise.artefacts.stripes import ColumnStripes
from gdl_denoise.frame import Frame
from gdl_denoise.restore import analyse as page
from gdl_denoise.restore.analyse import analyse
from gdl_denoise.settings import Settings
from gdl_denoise.steps import ValueTransform

CLEAN = sample("camera_clean")[:128, :160]
SPOILED = noisy(CLEAN, noises.chain(noises.gaussian(6), noises.stripes(8, 1), noises.impulses(2, (-90, 400))))[
    ..., None
]


def test_a_plan_is_small_and_gives_the_same_frame_elsewhere():
    plan, source, _, frame = analyse(Frame(SPOILED), Settings.checked())
    assert plan.all(Impulses) and plan.all(ColumnStripes)
    sent = pickle.dumps(plan)
    again = pickle.loads(sent).apply(source)
    np.testing.assert_array_equal(again.pixels, frame.pixels)
    np.testing.assert_array_equal(again.missing, frame.missing)
    assert len(sent) < SPOILED.nbytes


def test_a_step_can_be_left_out():
    plan, _, _, frame = analyse(Frame(SPOILED), Settings.checked(), without=[Impulses])
    assert not plan.all(Impulses) and frame.missing is None


def test_a_new_step_takes_one_class_and_one_line(monkeypatch):
    @dataclass(frozen=True)
    class Negative(ValueTransform):
        words = ("a negative",)

        @classmethod
        def find(cls, frame, settings):
            return cls()

        def forward(self, frame):
            return replace(frame, pixels=1 - frame.pixels)

        def inverse(self, values, place):
            return 1 - values

    plain = denoise(noisy(CLEAN))
    monkeypatch.setattr(page, "TO_WORKING_VALUES", (*page.TO_WORKING_VALUES, Negative))
    result = denoise(noisy(CLEAN))
    assert result.noise.kinds == ("white noise", "a negative")
    assert error(result.image, CLEAN) == pytest.approx(error(plain.image, CLEAN), rel=0.05)
