"""Learn and run by the method that a plan's preset names, and try again where the check finds a fault."""

from dataclasses import replace

from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.restore import paper
from gdl_denoise.restore.analyse import analyse
from gdl_denoise.restore.check import Fault
from gdl_denoise.restore.cutting.windows import Planes
from gdl_denoise.restore.learn import Learned, Progress, learn, silent
from gdl_denoise.restore.output import Output, Restored, packed_atoms
from gdl_denoise.restore.plan import Analysis
from gdl_denoise.restore.run import run
from gdl_denoise.steps import Repair
from gdl_denoise.temporal.window import Window

# Learning takes about as long as `fast` spends on this many pixels.
_LEARNING_PIXELS = 500_000
_MANY = 0.25


def has_nothing_to_do(analysis: Analysis) -> bool:
    plan, settings = analysis.plan, analysis.plan.settings
    is_noiseless = plan.noise.model.is_none and not settings.preset.as_published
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


def _second_try(analysis: Analysis, first: Restored, dictionary: PatchDictionary | None) -> Restored:
    """Without the guess that the check found fault with, if that is better. The caller's word is never overridden."""
    plan, source, _, frame = analysis
    remedy = next((fault for fault in first.faults if fault.sigma is not None), None)
    # Smooth grain that was not believed stays, since leaving noise in is the safer error. And one level cannot stand
    # for noise that grows with the light.
    if remedy is None or remedy.sigma is None or plan.asked.is_told or frame.units.is_logarithmic:
        return first
    other = analyse(source, replace(plan.asked, sigma=remedy.sigma * frame.units.scale))
    doubts = [Fault(remedy.afterwards)] if remedy.afterwards else []
    (second,) = _first_try(Planes.alone(other), dictionary, silent)
    return second._replace(faults=second.faults + doubts) if len(second.faults) < len(first.faults) else first


def restore(
    planes: Planes, dictionary: PatchDictionary | None, progress: Progress, learned: Learned | None = None
) -> list[Restored]:
    """For the planes of the core. `learned` is what `learn_from` gave for these very planes, if it was called."""
    results = _first_try(planes, dictionary, progress, learned)
    faults = [fault for each in results for fault in each.faults]
    # The planes of a window share their noise, so what is wrong with many of them is wrong with all.
    common = [fault for fault in faults if sum(each.doubt is fault.doubt for each in faults) > _MANY * len(results)][:1]
    results = [each._replace(faults=each.faults or common) for each in results]
    return [
        _second_try(analysis, each, dictionary)
        for analysis, each in zip(planes.analyses[planes.core], results, strict=True)
    ]
