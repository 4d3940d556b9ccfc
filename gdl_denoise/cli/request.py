"""From the options of `gdl-denoise` to what all jobs of the run share."""

import zlib

import click

from gdl_denoise import __version__, options
from gdl_denoise.batch.cleaning.masks import read_mask
from gdl_denoise.batch.job import Request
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
    )


def _history(choices: Choices, settings: Settings) -> str:
    """UIDs are made from this record, so a new option is named only where it is used."""
    # Records that say "iterations" come from runs that stopped at the preset's own number, whatever they name.
    preset = settings.preset.when_small or settings.preset
    learns_longer = not preset.as_published and (choices.iterations or 0) > preset.iterations
    values = {
        "preset": choices.preset,
        "K": choices.K,
        "sigma": choices.sigma,
        "strength": choices.strength,
        "rounds" if learns_longer else "iterations": choices.iterations or options.ITERATIONS,
        "seed": choices.seed,
        "n_atoms": settings.n_atoms,
        "patch_size": settings.patch_size,
        "chroma_strength": None if choices.chroma_strength == 1 else choices.chroma_strength,
        "rician": choices.rician or None,
        "separate_planes": choices.separate_planes or None,
        "keep_grain": choices.keep_grain or None,
        "noise_region": choices.noise_region and ",".join(map(str, choices.noise_region)),
    }
    words = [f"{name}={value}" for name, value in values.items() if value is not None]
    words += ["float"] * choices.as_float + ["sequence"] * choices.sequence + ["merge"] * choices.merge
    files = {"dictionary": choices.dictionary, "mask": choices.mask}
    words += [f"{name}={zlib.crc32(path.read_bytes()):08x}" for name, path in files.items() if path and path.is_file()]
    return f"Denoised by gdl-denoise {__version__}: {' '.join(words)}"


def request_for(choices: Choices, jobs: int) -> Request:
    """Checks every file that all jobs share. Raises FileProblem."""
    dictionary, side = _dictionary(choices), None
    if choices.mask:
        read_mask(choices.mask, choices.max_pixels)
    check_writable(*filter(None, (choices.report, choices.save_dictionary)))
    if choices.report:
        from gdl_denoise.pictures.report import preview_side

        side = preview_side(jobs)
    settings = _settings(choices, dictionary)
    return Request(
        settings,
        choices.max_pixels,
        mask=choices.mask,
        dictionary=dictionary,
        save_dictionary=choices.save_dictionary,
        preview_side=side,
        quality=choices.quality,
        history=_history(choices, settings),
        as_float=choices.as_float,
        merges=choices.merge,
        resumes=choices.skip_existing,
        limits_stores=choices.limits_stores,
        usage_scale=choices.usage_scale,
    )
