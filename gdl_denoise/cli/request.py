"""From the options of `gdl-denoise` to what all jobs of the run share."""

from dataclasses import replace

import click

from gdl_denoise import options
from gdl_denoise.batch.cleaning.masks import read_mask
from gdl_denoise.batch.job import Request
from gdl_denoise.batch.planning.recipes import history_for
from gdl_denoise.cli.choices import Choices
from gdl_denoise.coding.dictionary import PatchDictionary
from gdl_denoise.files.disk.atomic import check_writable
from gdl_denoise.files.problems import about
from gdl_denoise.settings import Settings


def _dictionary(choices: Choices) -> PatchDictionary | None:
    if choices.dictionary is None:
        return None
    from gdl_denoise.files.dictionary import read_dictionary

    with about(str(choices.dictionary)):
        dictionary = read_dictionary(choices.dictionary)
    if choices.n_atoms not in (None, len(dictionary.atoms)) or choices.patch_size not in (None, dictionary.size):
        holds = f"{len(dictionary.atoms)} atoms of size {dictionary.size}"
        raise click.UsageError(f"--atoms or --patch-size contradicts {choices.dictionary}, which has {holds}")
    return dictionary


def _settings(choices: Choices, dictionary: PatchDictionary | None) -> Settings:
    return Settings.checked(
        preset=choices.preset,
        K=choices.K,
        sigma=choices.sigma,
        strength=choices.strength,
        n_atoms=len(dictionary.atoms) if dictionary else choices.n_atoms or options.ATOMS,
        patch_size=dictionary.size if dictionary else choices.patch_size or options.PATCH_SIZE,
        iterations=choices.iterations,
        seed=choices.seed,
        chroma_strength=choices.chroma_strength,
        rician=choices.rician,
        separate_planes=choices.separate_planes,
        keep_grain=choices.keep_grain,
        noise_region=choices.noise_region,
        impulses=choices.impulses,
    )


def request_for(choices: Choices, jobs: int) -> Request:
    """Checks every file that all jobs share. Raises FileProblem."""
    dictionary, side = _dictionary(choices), None
    if choices.mask:
        read_mask(choices.mask, choices.max_pixels)
    check_writable(*filter(None, (choices.report, choices.save_dictionary)))
    if choices.report:
        from gdl_denoise.pictures.report import preview_side

        side = preview_side(jobs)
    request = Request(
        _settings(choices, dictionary),
        choices.max_pixels,
        mask=choices.mask,
        no_data=choices.no_data,
        dictionary=dictionary,
        save_dictionary=choices.save_dictionary,
        preview_side=side,
        quality=choices.quality,
        as_float=choices.as_float,
        is_sequence=choices.sequence,
        merges=choices.merge,
        resumes=choices.skip_existing,
        limits_stores=choices.limits_stores,
        usage_scale=choices.usage_scale,
        keeps_times=choices.keep_times,
    )
    return replace(request, history=history_for(request))
