"""From a file's pictures to the arrays that the denoiser takes, and back."""
