"""Results that version 0.1.0 pickled name the classes of their steps, which need not exist any more."""

import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

# What that version could name, by module. Later pickles hold names as text, so this list never changes.
_STEPS = {
    "artefacts.impulses": ("Impulses",),
    "artefacts.stripes": ("ColumnStripes", "RowStripes"),
    "transforms.dither": ("FewPhotons",),
    "transforms.mosaic": ("Mosaic",),
    "transforms.no_data": ("NotFinite", "Holes", "NoDataMarks", "Gaps"),
    "transforms.normalisation": ("Normalisation",),
    "transforms.repeats": ("RepeatedPixels",),
    "transforms.rician": ("RicianFloor",),
    "transforms.ringing": ("Ringing",),
    "transforms.stabilisation": ("LogStabilisation",),
}


def name_former_steps() -> None:
    """Where such a class is gone, `pickle` will find its name in its place."""
    for place, names in _STEPS.items():
        path = f"gdl_denoise.{place}"
        exists = path in sys.modules or find_spec(path)
        module = import_module(path) if exists else sys.modules.setdefault(path, ModuleType(path))
        for name in names:
            vars(module).setdefault(name, name)
