"""The groups and datasets that lie in an HDF5 file itself. What is looked up here cannot lead to another file."""

import posixpath
from typing import Any, NamedTuple

import h5py
import numpy as np

from gdl_denoise.files.formats.hdf5.guards import check_type


def texts(value: Any) -> list[str]:
    """An attribute's strings, of which HDF5 has several kinds."""
    items = np.ravel(value).tolist()
    return [each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in items]


def attribute(holder: Any, key: str, default: Any = ()) -> Any:
    """Of a group or a dataset. Most are absent, and h5py finds that out by way of a slow exception."""
    if not h5py.h5a.exists(holder.id, key.encode()):
        return default
    check_type(holder.attrs.get_id(key))
    return holder.attrs[key]


def said(holder: Any, key: str) -> list[str]:
    return texts(attribute(holder, key))


class Tree(NamedTuple):
    objects: dict[str, Any]  # by each path that leads to them
    datasets: dict[Any, list[str]]  # with their paths
    outside: list[str]  # links, and datasets whose values other files hold

    @classmethod
    def of(cls, file: Any) -> "Tree":
        tree, targets = cls({"/": file}, {}, []), {}

        def visit(name: bytes, kind: int) -> None:
            (path,) = texts(b"/" + name)
            if kind == h5py.h5l.TYPE_SOFT:
                (target,) = texts(file.id.links.get_val(name))
                targets[path] = posixpath.normpath(posixpath.join(posixpath.dirname(path), target))
            elif kind != h5py.h5l.TYPE_HARD or _is_outside(found := file[name]):
                tree.outside.append(path)
            else:
                tree.objects[path] = found

        links: list[tuple[bytes, int]] = []
        # Listed first, because the library garbles an error that is raised during its walk.
        file.id.links.visit(lambda name, info: links.append((name, info.type)), info=True)
        for link in links:
            visit(*link)
        tree.objects.update({path: tree.objects[to] for path, to in targets.items() if to in tree.objects})
        for path, found in tree.objects.items():
            if isinstance(found, h5py.Dataset):
                tree.datasets.setdefault(found, []).append(path)
        return tree

    def beside(self, path: str, name: str) -> Any:
        """What has this name in the same group, or None."""
        return self.objects.get(posixpath.join(posixpath.dirname(path), name))

    def said_above(self, path: str, key: str) -> list[str]:
        """An attribute of the group that holds it."""
        return said(self.objects[posixpath.dirname(path)], key)


def _is_outside(found: Any) -> bool:
    return isinstance(found, h5py.Dataset) and bool(found.is_virtual or found.external)
