"""Other denoisers, for comparison only. They come with the `bench` extra; the package never imports them."""

import functools

import numpy as np
from lab.corpus import Case, as_bytes
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, optimize
from skimage import restoration

from gdl_denoise.engine.arrays import Array
from gdl_denoise.noise.spectrum import opponent_colours


def estimated_sigma(noisy: Array) -> float:
    return float(
        restoration.estimate_sigma(
            noisy.astype(float), average_sigmas=True, channel_axis=-1 if noisy.ndim == 3 else None
        )
    )


def scikit_image(noisy: Array) -> Array:
    """Non-local means with its own noise estimate, set as in its documentation."""
    sigma, axis = estimated_sigma(noisy), -1 if noisy.ndim == 3 else None
    return restoration.denoise_nl_means(noisy.astype(float), 5, 6, 0.8 * sigma, sigma=sigma, channel_axis=axis)


def opencv(noisy: Array, h: float = 3) -> Array:
    """Non-local means at its default windows, and by default its default strength."""
    import cv2

    if noisy.ndim == 2:
        return cv2.fastNlMeansDenoising(as_bytes(noisy), None, h)
    return cv2.fastNlMeansDenoisingColored(as_bytes(noisy[..., ::-1]), None, h, h)[..., ::-1]


def bm3d(noisy: Array, sigma: float) -> Array:
    import bm3d as package

    return 255 * (package.bm3d_rgb if noisy.ndim == 3 else package.bm3d)(noisy / 255, sigma / 255)


def bm4d(noisy: Array, sigma: float) -> Array:
    import bm4d as package

    return 255 * package.bm4d(noisy / 255, sigma / 255)


def mp_pca(volumes: Array) -> Array:
    """Veraart et al., on blocks of 5×5×5. The series runs along the first axis."""
    from dipy.denoise.localpca import mppca

    return np.moveaxis(mppca(np.moveaxis(volumes, 0, -1).astype(float), patch_radius=2), -1, 0)


def aligned_mean(shots: Array) -> Array:
    """Of colour shots: phase correlation, then ECC with a shift and a turn, and Lanczos's window."""
    import cv2

    first, total, counts = shots[0].mean(axis=2, dtype=np.float32), shots[0].astype(np.float32), np.ones(1)
    for shot in shots[1:].astype(np.float32):
        motion, size = np.eye(2, 3, dtype=np.float32), first.shape[::-1]
        motion[:, 2] = cv2.phaseCorrelate(first, shot.mean(axis=2))[0]
        motion = cv2.findTransformECC(first, shot.mean(axis=2), motion, cv2.MOTION_EUCLIDEAN)[1]
        flags = cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP
        seen = cv2.warpAffine(np.ones_like(first), motion, size, flags=cv2.WARP_INVERSE_MAP)[..., None] > 0.99
        total += seen * cv2.warpAffine(shot, motion, size, flags=flags, borderMode=cv2.BORDER_REFLECT)
        counts = counts + seen
    return total / counts


def spams(noisy: Array, sigma: float) -> Array:
    """Ten epochs of online dictionary learning on the training grid, then OMP on every patch, and averaging."""
    import spams as package

    windows = sliding_window_view(noisy.astype(np.float32) / 255, (8, 8))
    means = windows.mean(axis=(2, 3), keepdims=True)
    patches, bound = windows - means, 64 * (1.15 * sigma / 255) ** 2
    stride = 1 if patches.size <= 65536 * 64 else 2
    training = np.asfortranarray(patches[::stride, ::stride].reshape(-1, 64).T)
    atoms = package.trainDL(
        training,
        K=256,
        mode=3,
        lambda1=bound,
        batchsize=512,
        iter=10 * training.shape[1] // 512,
        verbose=False,
    )
    codes = package.omp(np.asfortranarray(patches.reshape(-1, 64).T), atoms, eps=bound)
    rebuilt = (codes.T @ atoms.T).reshape(windows.shape) + means
    sums, counts = np.zeros((2, *noisy.shape))
    for y, x in np.ndindex(8, 8):
        place = np.s_[y : y + windows.shape[0], x : x + windows.shape[1]]
        sums[place] += rebuilt[..., y, x]
        counts[place] += 1
    return 255 * sums / counts


def tuned_blur(case: Case) -> tuple[Array, None]:
    """Gaussian, with the width that suits this picture's reference best."""
    blur = functools.partial(ndimage.gaussian_filter, case.noisy.astype(np.float32), axes=(0, 1))
    fit = optimize.minimize_scalar(lambda width: -case.psnr(blur(width)), bounds=(0.3, 12), options={"xatol": 0.02})
    return blur(fit.x), None


def tuned_plain_filter(case: Case) -> tuple[Array, None]:
    """The best for this picture's reference of a blur, a median and total variation, each tuned."""
    noisy = case.noisy.astype(np.float32)
    flattened = functools.partial(restoration.denoise_tv_chambolle, noisy, channel_axis=case.channel_axis)
    fit = optimize.minimize_scalar(
        lambda weight: -case.psnr(flattened(weight)), bounds=(0.5, 40), options={"xatol": 0.3}
    )
    medians = (ndimage.median_filter(noisy, size, axes=(0, 1)) for size in (3, 5))
    return max(tuned_blur(case)[0], flattened(fit.x), *medians, key=case.psnr), None


def bm3d_in_avx2(noisy: Array, sigma: float, block_step: int) -> Array:
    """Both passes of `vapoursynth-bm3dcpu` on one thread, in orthonormal opponent colours."""
    import vapoursynth as vs

    vs.core.num_threads, (height, width, channels) = 1, np.atleast_3d(noisy).shape
    colours = opponent_colours(channels).astype(np.float32)
    planes = np.moveaxis(np.atleast_3d(noisy) @ colours / 255, 2, 0)

    def filled(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        frame = f.copy()
        for index, plane in enumerate(planes):
            np.asarray(frame[index])[:] = plane
        return frame

    blank = vs.core.std.BlankClip(None, width, height, vs.GRAYS if channels == 1 else vs.YUV444PS, length=1)
    source = vs.core.std.ModifyFrame(blank, blank, filled)
    # It scores best when told four thirds of the true deviation.
    options = {"sigma": [4 / 3 * sigma] * channels, "block_step": block_step, "chroma": channels > 1}
    frame = vs.core.bm3dcpu.BM3D(source, vs.core.bm3dcpu.BM3D(source, **options), **options).get_frame(0)
    return (255 * np.dstack([frame[index] for index in range(channels)]) @ colours.T).reshape(noisy.shape)
