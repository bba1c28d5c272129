"""Putting the page together."""

import base64
import gzip
import json
from collections.abc import Iterable, Sequence
from datetime import UTC
from importlib import resources
from itertools import cycle
from pathlib import Path
from string import Template
from typing import cast

from essvi.calibration.weights import Weights
from essvi.document import SurfaceDocument
from essvi.engine.fit.oneshot import Calibration
from essvi.errors import EssviError, InputError
from essvi.surface import Surface
from essvi.text import printable
from essvi.validation.arbitrage.surface import check_surface
from essvi.validation.report import tables
from essvi.validation.report.clock import clock_figure, clock_text
from essvi.validation.report.expiry import expiry_figure
from essvi.validation.report.overview import surface_figure, term_figure
from essvi.validation.report.path import path_figure, steps
from essvi.validation.report.plotting import PALETTE, Drawn, Json
from essvi.validation.report.tables import Html, join, tag
from essvi.validation.rivals.comparison import HEADER, Row, judge
from essvi.validation.rivals.models import MODELS, FittedModel, from_block, from_slices, model_names, try_fit

_HOW_TO_READ = (
    "× is a quote, with its bid–ask bar, and · is a trade. Black marks a quote whose bid–ask the eSSVI price "
    "misses. The dotted line is the forward. Prices seen at another spot are rescaled to the surface's. "
    "Drag to zoom all four figures, double-click to go back, and click the legend to show or hide."
)
_AMERICAN = (
    " These options are American: each is drawn less its premium for early exercise, so that it can be set "
    "beside a European curve. Hover over it for the quote itself."
)


def write_report(
    path: Path | str,
    calibration: Calibration,
    *,
    history: Iterable[SurfaceDocument] = (),
    overlays: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> None:
    """Write `render_report`'s page. Raises `InputError` if the path cannot be written."""
    page = render_report(calibration, history=history, overlays=overlays, notes=notes)
    try:
        Path(path).write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot write {printable(str(path))}: {error.strerror}") from None


def render_report(
    calibration: Calibration,
    *,
    history: Iterable[SurfaceDocument] = (),
    overlays: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> str:
    """One HTML page that needs no network.

    `history` is a stream's published surfaces, `overlays` names other `MODELS` to fit and draw, and
    `notes` go at the top. The refined layer is drawn if the document has it.
    """
    library, document = plotly_script(), calibration.document
    surface = Surface(document)
    models, rows = _models(calibration, surface, model_names(list(overlays)))
    figures: dict[str, Json] = {}

    def place(drawn: Json) -> Html:
        name = f"figure-{len(figures)}"
        figures[name] = drawn
        return tag("div", id=name, class_="figure", style=f"height:{drawn['layout']['height']}px")

    sections = {"Surface": place(surface_figure(document, calibration.basket, models[0]))}
    if len(path := steps(document, history)) > 1:
        sections["Toward the close"] = place(path_figure(path))
    if len(rows) > 1:
        cells = ([*row.cells()[:-1], row.failure or row.note] for row in rows)
        sections["Models"] = tables.table((*HEADER[:-1], "Notes"), cells)
    sections["Term structure"] = join([place(term_figure(document, models)), tables.slice_table(document)])
    if document.clock or document.announcements:
        sections["Clock"] = join([place(clock_figure(surface)), clock_text(document)])
    sections["Dropped"] = tables.dropped(document)
    articles = (
        tag(
            "article",
            tag("h3", tables.minute(part.expiry), " UTC ", tag("small", tables.slice_summary(part))),
            place(expiry_figure(part, calibration.screened, models)),
            id=f"expiry-{index}",
        )
        for index, part in enumerate(document.slices)
    )
    sections["Expiries"] = join(
        [tag("p", _HOW_TO_READ, _AMERICAN * (document.exercise == "american"), class_="quiet"), *articles]
    )
    top = [tables.tiles(document, len(check_surface(surface).findings))]
    top += [tag("p", printable(note), class_="warning") for note in (*notes, *document.quality.notes)]
    return _fill(document, join(top), sections, figures, library)


def _models(calibration: Calibration, surface: Surface, overlays: list[str]) -> tuple[list[Drawn], list[Row]]:
    """What to draw, and a row for each model, also for one that failed."""
    document, basket = calibration.document, calibration.basket
    own = "essvi" if document.butterfly == "gj" else "essvi-mm"
    fits: dict[str, FittedModel | str] = {own: from_slices(surface.slices, 3 * surface.slices.t.size)}
    if document.refined is not None:
        fits["refined"] = from_block(document.refined, surface.slices)
    weights = cast(Weights, document.fit.weights or "constant")
    fits |= {name: try_fit(name, basket, weights) for name in overlays if name not in fits}
    drawn = [
        Drawn(MODELS[name].title, colour, fit.price, fit.slices)
        for (name, fit), colour in zip(fits.items(), cycle(PALETTE))
        if isinstance(fit, FittedModel)
    ]
    return drawn, [judge(name, fit, basket) for name, fit in fits.items()] if len(fits) > 1 else []


def _fill(
    document: SurfaceDocument, top: Html, sections: dict[str, Html], figures: dict[str, Json], library: bytes
) -> str:
    anchors = {title: title.lower().replace(" ", "-") for title in sections}
    as_of = f"{document.as_of.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
    bound = {"gj": "Gatheral–Jacquier", "mm": "Martini–Mingone"}[document.butterfly]
    name, files = printable(document.underlying), resources.files("essvi.validation.report")
    return Template(files.joinpath("page.html").read_text("utf-8")).substitute(
        title=join([f"{name} · eSSVI · {as_of}"]),
        underlying=join([name]),
        subtitle=join([f"Global eSSVI as of {as_of} · {document.fit.weights} weights · {bound} bound"]),
        links=join(tag("a", title, href=f"#{anchor}") for title, anchor in anchors.items()),
        choices=join(
            tag("option", tables.minute(part.expiry), value=f"expiry-{index}")
            for index, part in enumerate(document.slices)
        ),
        body=join([top, *(tag("section", tag("h2", t), s, id=anchors[t]) for t, s in sections.items())]),
        style=files.joinpath("page.css").read_text("utf-8"),
        script=files.joinpath("page.js").read_text("utf-8"),
        plotly=_packed(library),
        figures=_packed(json.dumps(figures, separators=(",", ":"), allow_nan=False).encode()),
    )


def plotly_script() -> bytes:
    """plotly.js, as its Python package ships it. Raises `EssviError` if that is not installed."""
    try:
        return resources.files("plotly").joinpath("package_data", "plotly.min.js").read_bytes()
    except (ImportError, OSError):
        raise EssviError("a report needs Plotly: pip install 'essvi-worker[report]'") from None


def _packed(data: bytes) -> str:
    """A third of the size, and in an alphabet that cannot end a script element."""
    return base64.b64encode(gzip.compress(data, compresslevel=6, mtime=0)).decode()
