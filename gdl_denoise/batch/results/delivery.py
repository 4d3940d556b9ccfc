"""Put one input's outputs in place with the record of their origin, and back up whatever else has their names."""

import contextlib
import os
import stat
import time
from collections.abc import Iterator
from pathlib import Path

from gdl_denoise import system
from gdl_denoise.batch.job import Job, Request, Targets
from gdl_denoise.batch.planning import origins
from gdl_denoise.batch.planning.origins import Origin
from gdl_denoise.batch.planning.recipes import earlier_origins, origin_for
from gdl_denoise.batch.planning.sidecars import sidecar_names, sidecars_of
from gdl_denoise.files.disk import labels
from gdl_denoise.files.disk.atomic import Outputs, behind_links, blaming
from gdl_denoise.files.disk.backups import back_up
from gdl_denoise.files.disk.permissions import is_write_protected
from gdl_denoise.files.history import history_of

# Our own turns take a few renames. A longer one is another program's, such as flock(1) around this very call.
_LOCK_TRIES, _LOCK_PAUSE = 100, 0.01


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Against other calls that write there. Where the lock cannot be had, the work goes on without it."""
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):
            for _ in range(_LOCK_TRIES):
                if system.try_lock(folder, held):
                    break
                time.sleep(_LOCK_PAUSE)
        yield


def set_modified(path: Path, nanoseconds: int) -> None:
    """Raises OSError."""
    if (status := path.stat()).st_mtime_ns != nanoseconds:
        os.utime(path, ns=(status.st_atime_ns, nanoseconds))


class Delivery(Outputs):
    """Make it before the input is read: a change during the work then shows at the next run."""

    def __init__(self, job: Job, targets: Targets, request: Request) -> None:
        super().__init__(job.inputs)
        self.job, self.targets, self.sidecars = job, targets, sidecars_of(job, targets, request)
        self.origin = origin_for(job, targets, request)
        self.warnings: list[str] = []
        # They wait here for the record, which needs all other files.
        self.side_pictures: dict[Path, bytes] = {}
        self._modified = job.input.stat().st_mtime_ns if request.keeps_times else None
        self._given_names = {request.save_dictionary, targets.denoised if job.is_named else None}
        self._new: dict[Path, str] = {}
        self._digests: dict[tuple[object, ...], str | None] = {}

    def _digest(self, path: Path) -> str | None:
        """A file that has not changed is read only once."""
        status = path.stat()
        if (key := (path, status.st_ino, status.st_size, status.st_mtime_ns)) not in self._digests:
            self._digests[key] = origins.digest_if_any(path)
        return self._digests[key]

    def _seal(self) -> bool:
        """Complete the record, and give it to the outputs. False if the result cannot take it as an attribute."""
        image = self._partials[self.targets.denoised]
        self._new = {target: origins.digest_of(partial) for target, partial in self._partials.items()}
        self._new |= {target: origins.digest_of_bytes(content) for target, content in self.side_pictures.items()}
        self.origin = self.origin._replace(files=tuple(self._new.values()))
        for target, content in self.side_pictures.items():
            with self.open(target) as stream:
                stream.write(origins.with_origin(content, self.origin))
        # The image comes last, so that where it exists the rest does too.
        self._partials[self.targets.denoised] = self._partials.pop(self.targets.denoised)
        if self._modified is not None:
            set_modified(image, self._modified)
        return labels.attach(image, self.origin.tag)

    def _may_replace(self, target: Path, record: Origin) -> bool:
        # What came with a result that is named with -o goes with it.
        if self.job.is_named or self.origin.supersedes(record):
            return True
        # When such a result is an input itself, the side pictures under its name are its own.
        return record.is_named and target in self.side_pictures and history_of(self.job.input) is not None

    def _obstacles(self) -> dict[Path, Origin | None]:
        """What must not be replaced, each with its record if it is as we wrote it."""
        earlier, found = earlier_origins(self.job, self.targets), {}
        for target in filter(os.path.exists, (each for each in self._new if each not in self._given_names)):
            if (digest := self._digest(target)) == self._new[target]:
                continue
            records = [each for each in earlier if digest in each.files]
            # The first release listed no files. Nobody retouches a side picture, so that is taken at its word.
            records += [own] if (own := origins.origin_in(target)) and not own.files else []
            is_ours = any(self._may_replace(target, each) for each in records)
            if not is_ours or is_write_protected(target):
                found[target] = next(iter(records), None)
        return found | self._stray_sidecars(earlier)

    def _stray_sidecars(self, earlier: list[Origin]) -> dict[Path, Origin]:
        """Our copies for the result that makes way, which would pass for this one's."""
        image, kind = self.targets.denoised, self.job.format
        if kind is None or not image.exists():
            return {}
        spared = (*self._new, *sidecar_names(self.job.input, kind))
        names = filter(os.path.isfile, sidecar_names(image, kind))
        strays = (path for path in names if not any(system.is_same_file(path, each) for each in spared))
        return {
            path: each
            for path in strays
            for each in earlier
            if {self._digest(image), self._digest(path)} <= set(each.files)
        }

    def _why_kept(self, record: Origin | None) -> str:
        if record is None:
            return "a file that is not known to be our unchanged output for this input"
        if not self.origin.has_input_of(record):
            return "the result of another input (for a result of each, give their common folder in one call, with -r)"
        return "an earlier output of this input" if self.origin.supersedes(record) else "a merged result"

    def _make_way(self) -> None:
        # Calls that run side by side all find the names free when they start, so this is the time to look.
        with blaming(self.targets.denoised):
            obstacles = self._obstacles()
        moved: dict[str, list[str]] = {}
        for target, record in obstacles.items():
            with blaming(target):
                # Two spellings may have named one file.
                if target.exists():
                    moved.setdefault(self._why_kept(record), []).append(str(self._back_up(target)))
        self.warnings += [f"{what} was not replaced, but moved to {', '.join(to)}" for what, to in moved.items()]

    def _back_up(self, target: Path) -> Path:
        digest, file = self._digest(target), behind_links(target) if target.is_symlink() else target
        if partial := self._partials.get(target):
            # It took its permissions from the file in its way, whose protection was meant for that file.
            with contextlib.suppress(OSError):
                partial.chmod(partial.stat().st_mode | stat.S_IWUSR)
        return back_up(file, lambda older: digest is not None and self._digest(older) == digest)

    def __exit__(self, kind: object, *_: object) -> None:
        if kind is not None:
            super().__exit__(kind)
            return
        try:
            with blaming(self.targets.denoised):
                has_attribute = self._seal()
                # Large files are read now, so that the lock is held only briefly.
                self._obstacles()
        except BaseException as error:
            super().__exit__(type(error))
            raise
        with _locked(self.targets.denoised.parent):
            super().__exit__(kind)
            if not has_attribute and not self.side_pictures:
                labels.put_beside(self.targets.denoised, self.origin.tag)
