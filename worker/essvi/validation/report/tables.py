"""The page's text and tables. Whatever is not `Html` is escaped on its way in."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from html import escape

from essvi.document import SliceDocument, SurfaceDocument

WHY_DROPPED = {
    "withdrawn": "The quote was taken back.",
    "one_sided": "No bid, or no ask.",
    "crossed": "The bid is above the ask.",
    "near_expiry": "It expires sooner than min_time_to_expiry.",
    "in_the_money": "The out-of-the-money option says the same with less noise.",
    "out_of_bounds": "No volatility gives this price.",
    "too_wide": "The spread is more than max_spread times the time value.",
    "minimum_tick": "A far wing, quoted at the smallest price there is.",
    "outlier": "Far from the prices around it.",
    "adjusted_series": "A second root, whose contracts deliver something other than 100 shares.",
    "before_split": "Struck and priced for the share as it was before a split.",
    "bad_expiry": "Its whole expiry was left out.",
    "bad_spot": "Spot ticks that the ticks around them contradict.",
    "bad_forward": "Forward events that put–call parity contradicts.",
}


class Html(str):
    """Text that is already markup."""


def join(parts: Iterable[object]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(str(part)) for part in parts))


def tag(name: str, *children: object, **attributes: str) -> Html:
    """An element; write `class_` for `class`."""
    listed = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{listed}>{join(children)}</{name}>")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", tag("thead", tag("tr", *(tag("th", name) for name in header))), tag("tbody", *body))


def shown(value: float | None, style: str) -> str:
    return "–" if value is None else format(value, style)


def minute(instant: datetime) -> str:
    return f"{instant.astimezone(UTC):%Y-%m-%d %H:%M}"


def tiles(document: SurfaceDocument, violations: int) -> Html:
    fit = document.fit
    figures = [
        ("spot", shown(document.spot, ".7g")),
        ("expiries", len(document.slices)),
        ("options fitted", f"{fit.options:,}"),
        ("mean error", f"{fit.mean_error_bp:.2f} bp"),
        ("inside bid–ask", shown(fit.inside_spread, ".1%")),
        *(
            [("inside, refined", shown(document.refined.fit.inside_spread, ".1%"))]
            if document.refined
            else []
        ),
        ("arbitrage in the surface", f"{violations:,} found" if violations else "none"),
        ("quality", document.quality.state),
    ]
    return tag("div", *(tag("div", tag("b", value), name) for name, value in figures), class_="tiles")


def slice_table(document: SurfaceDocument) -> Html:
    header = ("Expiry, UTC", "Days", "Forward", "Discount", "ATM vol", "θ", "ρ", "ψ", "Options", "Error, bp")
    rows = (
        (
            tag("a", minute(part.expiry), href=f"#expiry-{place}"),
            f"{365.0 * part.t:.1f}",
            f"{part.forward:#.6g}".rstrip("."),
            f"{part.discount:.5f}",
            f"{(part.theta / part.t) ** 0.5:.2%}",
            f"{part.theta:.6f}",
            f"{part.rho:.3f}",
            f"{part.psi:.4f}",
            part.options,
            shown(part.mean_error_bp, ".2f"),
            shown(part.inside_spread, ".0%"),
            ", ".join([f"forward from {part.forward_source}", *part.flags]).replace("_", " "),
        )
        for place, part in enumerate(document.slices)
    )
    return table((*header, "Inside", "Notes"), rows)


def slice_summary(part: SliceDocument) -> str:
    facts = [
        f"{365.0 * part.t:.1f} days",
        f"forward {part.forward:.6g}",
        f"ATM vol {(part.theta / part.t) ** 0.5:.2%}",
        f"{part.options} fitted",
        f"mean error {shown(part.mean_error_bp, '.2f')} bp",
        *([] if part.inside_spread is None else [f"{part.inside_spread:.0%} inside"]),
    ]
    return " · ".join([*facts, *(flag.replace("_", " ") for flag in part.flags)])


def dropped(document: SurfaceDocument) -> Html:
    counts = sorted(
        ((count, reason) for reason, count in document.fit.dropped.items() if count), reverse=True
    )
    options = [
        (reason.replace("_", " "), f"{count:,}", WHY_DROPPED.get(reason, "")) for count, reason in counts
    ]
    expiries = [(minute(each.expiry), each.reason) for each in document.fit.dropped_expiries]
    return join(
        [
            table(("Reason", "Count", "Meaning"), options) if options else tag("p", "No option was dropped."),
            table(("Expiry left out, UTC", "Why"), expiries)
            if expiries
            else tag("p", "No expiry was left out."),
        ]
    )
