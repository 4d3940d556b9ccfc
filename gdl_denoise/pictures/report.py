"""One self-contained HTML page for a run."""

import base64
import html
import io
from importlib import resources
from string import Template
from typing import NamedTuple

import numpy as np
from PIL import Image

from gdl_denoise.engine.arrays import Array
from gdl_denoise.pictures.heat import palette


class Workings(NamedTuple):
    """How a result came about. Only the run that made it knows."""

    level: str
    mosaic: str
    usage: str
    usage_scale: float  # the atoms a patch that the lightest colour stands for


class Views(NamedTuple):
    """What the page shows of one image, with each picture as a data URI."""

    before: str
    after: str
    crop_before: str
    crop_after: str
    removed: str
    workings: Workings | None = None


class Entry(NamedTuple):
    name: str
    status: str
    figures: dict[str, str]
    messages: list[str]
    views: Views | None
    doubts: tuple[str, ...] = ()


def preview_side(images: int) -> int:
    """Smaller previews for long runs keep a page of several hundred images to some tens of megabytes."""
    return 720 if images <= 20 else 480 if images <= 100 else 320


def data_uri(pixels: Array, side: int, *, exact: bool = False) -> str:
    """(height, width, 1 or 3) uint8, shrunk to fit `side`."""
    image = Image.fromarray(np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels))
    image.thumbnail((side, side))
    stream = io.BytesIO()
    image.save(stream, "PNG" if exact else "JPEG", quality=85)
    return f"data:image/{'png' if exact else 'jpeg'};base64,{base64.b64encode(stream.getvalue()).decode()}"


def _figure(source: str, caption: str, kind: str = "", legend: str = "") -> str:
    image = f'<img class="{kind}" loading="lazy" src="{source}" alt="{caption}">'
    return f"<figure>{image}{legend}<figcaption>{caption}</figcaption></figure>"


def _colour_bar(top: float) -> str:
    return f'<div class="colour-bar"><span>0</span><span>{top:g} or more</span></div>'


def _mark(entry: Entry) -> str:
    return f" <mark>in doubt: {html.escape(', '.join(entry.doubts))}</mark>" if entry.doubts else ""


def _section(index: int, entry: Entry, views: Views) -> str:
    figures = "".join(
        f"<dt>{html.escape(name)}</dt><dd>{html.escape(value)}</dd>" for name, value in entry.figures.items()
    )
    small = [
        _figure(views.crop_before, "1:1 crop, before", "crop"),
        _figure(views.crop_after, "1:1 crop, after", "crop"),
        _figure(views.removed, "Removed noise, amplified"),
    ]
    if workings := views.workings:
        small += [
            _figure(workings.level, "Noise level"),
            _figure(workings.mosaic, "Dictionary"),
            _figure(workings.usage, "Atom usage, in atoms per patch", legend=_colour_bar(workings.usage_scale)),
        ]
    title = html.escape(entry.name) + _mark(entry)
    return f"""<section id="image-{index}"><h2>{title}</h2><dl>{figures}</dl><div class="views">
<figure class="compare"><div><img loading="lazy" src="{views.after}" alt="After">
<img class="before" loading="lazy" src="{views.before}" alt="Before">
<input type="range" value="50" aria-label="Divide before from after"></div>
<figcaption>Before | after: drag to compare</figcaption></figure>
<div class="small">{"".join(small)}</div></div></section>"""


def _row(index: int, entry: Entry, columns: list[str]) -> str:
    name = html.escape(entry.name)
    cells = [f'<a href="#image-{index}">{name}</a>' if entry.views else name, html.escape(entry.status) + _mark(entry)]
    cells += [html.escape(entry.figures.get(column, "")) for column in columns]
    cells.append("<br>".join(map(html.escape, entry.messages)))
    classes = html.escape(entry.status) + " doubted" * bool(entry.doubts)
    return f'<tr class="{classes}">{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'


def page(entries: list[Entry], summary: str) -> str:
    columns = [
        name
        for name in ("Noise sigma", "Found", "K", "PSNR", "SSIM", "Time")
        if any(name in each.figures for each in entries)
    ]
    return Template(resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")).substitute(
        heat=", ".join(f"#{colour.tobytes().hex()}" for colour in palette()[::15]),
        summary=html.escape(summary),
        headings="".join(f"<th>{name}</th>" for name in ("File", "Status", *columns, "Notes")),
        rows="\n".join(_row(index, entry, columns) for index, entry in enumerate(entries)),
        sections="\n".join(_section(index, entry, entry.views) for index, entry in enumerate(entries) if entry.views),
    )
