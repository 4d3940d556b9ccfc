"""Learn and run by the method that a plan's preset names, and try again where the check finds a fault."""

from dataclasses import replace

from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.restore import paper
from gdl_denoise.restore.analyse import analyse
from gdl_denoise.restore.cutting.windows import Planes
from gdl_denoise.restore.learn import Learned, Progress, learn, silent
from gdl_denoise.restore.output import Output, Restored, packed_atoms
from gdl_denoise.restore.plan import Analysis
from gdl_denoise.restore.run import run
from gdl_denoise.steps import Repair
from gdl_denoise.temporal.window import Window
from gdl_denoise.transforms.stabilisation import LogStabilisation

# Learning takes about as long as `fast` spends on this many pixels.
_LEARNING_PIXELS = 500_000


def has_nothing_to_do(analysis: Analysis) -> bool:
    plan, settings = analysis.plan, analysis.plan.settings
    is_noiseless = plan.noise.model.sigma == 0 and not settings.preset.as_published
    return (settings.keeps_pixels or is_noiseless) and not plan.all(Repair)


def learn_from(lead: Analysis, window: Window, dictionary: PatchDictionary | None, progress: Progress) -> Learned:
    """`lead` is the analysis of the window's middle frame. A `dictionary` is used in place of learning one."""
    given = dictionary and packed_atoms(lead.plan, dictionary)
    if lead.plan.settings.preset.as_published:
        return paper.learn_as_published(lead, given, progress)
    return learn(window.frames, lead.plan, given, progress)


def _first_try(
    planes: Planes, dictionary: PatchDictionary | None, progress: Progress, learned: Learned | None = None
) -> list[Restored]:
    lead, preset = planes.lead, planes.lead.plan.settings.preset
    if len(planes.analyses) == 1 and has_nothing_to_do(lead):
        return [Output(lead, lead.frame).unchanged(dictionary and packed_atoms(lead.plan, dictionary))]
    share = _LEARNING_PIXELS / (_LEARNING_PIXELS + preset.cost * lead.stored[..., 0].size)
    share *= dictionary is None and learned is None

    def get_learned(window: Window) -> Learned:
        return learned or learn_from(lead, window, dictionary, lambda done: progress(share * done))

    def report(done: float) -> None:
        progress(share + (1 - share) * done)

    if preset.as_published:
        return [paper.run_as_published(lead, get_learned(planes.window), report)]
    return run(planes, get_learned, report)


def _without_the_guess(analysis: Analysis, restored: Restored) -> Analysis | None:
    """A plan that avoids what the check found fault with, if there is one. The caller's word is never overridden."""
    plan, source, _, frame = analysis
    settings = plan.asked
    if not restored.faults or settings.is_told:
        return None
    if frame.units.is_logarithmic:
        return analyse(source, settings, without=[LogStabilisation])
    sigma = next((fault.sigma for fault in restored.faults if fault.sigma is not None), None)
    return None if sigma is None else analyse(source, replace(settings, sigma=sigma * frame.units.scale))


def restore(
    planes: Planes, dictionary: PatchDictionary | None, progress: Progress, learned: Learned | None = None
) -> list[Restored]:
    """For the planes of the core. `learned` is what `learn_from` gave for these very planes, if it was called."""
    results = _first_try(planes, dictionary, progress, learned)
    for index, analysis in enumerate(planes.analyses[planes.core]):
        if other := _without_the_guess(analysis, results[index]):
            (second,) = _first_try(Planes.alone(other), dictionary, silent)
            results[index] = min(results[index], second, key=lambda each: len(each.faults))
    return results
