"""Carry out the plans of a window of planes, tile by tile. A single picture is a window of one."""

from collections.abc import Callable

from gdl_denoise.engine.threads import in_order, run_all, together
from gdl_denoise.region import Region
from gdl_denoise.restore.cutting.tiles import tiles
from gdl_denoise.restore.cutting.windows import Planes
from gdl_denoise.restore.filtering.scales import FullSize, denoise_smaller_copies
from gdl_denoise.restore.learn import Learned, Progress
from gdl_denoise.restore.output import Output, Restored
from gdl_denoise.temporal.average import blend, find_temporal_average
from gdl_denoise.temporal.fixed_defects import fill_fixed_defects
from gdl_denoise.temporal.heights import find_changes, restore_heights
from gdl_denoise.temporal.noisy_pixels import calm_noisy_pixels
from gdl_denoise.temporal.recurrence import give_back_recurring
from gdl_denoise.temporal.transients import lift_transients
from gdl_denoise.temporal.window import Window


def run(planes: Planes, learn: Callable[[Window], Learned], progress: Progress) -> list[Restored]:
    """The results for the planes of the core. `learn` gives the dictionary, while the smaller copies are denoised."""
    settings, core = planes.lead.plan.settings, range(len(planes.analyses))[planes.core]

    # A sensor's defects, and its noisiest pixels, would pass for spots.
    calm = planes.window if settings.impulses == "keep" else fill_fixed_defects(planes.window)
    calm = calm_noisy_pixels(calm, settings.strength)
    # What lasts for one plane is lifted out, so that its neighbours neither dim it nor take it over.
    window, transients = lift_transients(calm)
    # Coarse noise goes first. Then GDL codes the full size, and groups that follow the motion refine it.
    learned, coarse = together(lambda: learn(window), lambda: denoise_smaller_copies(window, settings))
    full_size = FullSize.of(window, settings, learned.coder, learned.budget, coarse)
    # Where nothing changes, the denoised average of the aligned planes is better than each one's own result.
    averages = {}
    if average := find_temporal_average(window):
        still = FullSize.alone(average.mean, planes.analyses[0].plan.settings, learned.coder).denoise_whole()
        averages = {index: average.for_plane(index, still) for index in core}
    # In planes that move, every edge departs from the usual picture.
    changes = [] if average and average.warps else find_changes(window)

    is_alone = len(calm.frames) == 1
    outputs = {index: Output(planes.analyses[index], calm.frames[index], is_alone=is_alone) for index in core}

    def run_tile(tile: Region) -> None:
        estimates = full_size.denoise(tile)
        images = [each.image for each in estimates]
        for index, (of_mean, weights) in averages.items():
            images[index] = blend(images[index], window.from_common(index, of_mean[tile.outer]), weights[tile.outer])
        images = give_back_recurring(window, restore_heights(changes, window, images, tile.outer), tile.outer)

        def deliver(index: int) -> None:
            image = images[index]
            if spots := transients[index]:
                spots.add_to(image, 1, (tile.outer[0].start, tile.outer[1].start))
            # The output undoes the plan's value transforms now, and its layouts once all tiles are there.
            outputs[index].write_filtered(tile, estimates[index]._replace(image=image))

        run_all(deliver, core)

    pieces = tiles(window.frames[0].pixels.shape, full_size.margin, len(window.frames))
    for done, _ in enumerate(in_order(run_tile, pieces), 1):
        progress(done / len(pieces))
    return [outputs[index].finish(learned.dictionary, full_size.budgets[index]) for index in core]
