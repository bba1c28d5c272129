"""What a restatement would change, for the person who must decide."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from essvi.document import SliceDocument, SurfaceDocument
from essvi.files.notes import FROM_THE_FILE
from essvi.repair.restatement import Proposal
from essvi.surface import Surface
from essvi.times import micros, to_text

_DEVIATIONS = np.linspace(-2.0, 2.0, 9)
"""Where two smiles are compared, in standard deviations from the forward: about the 2- to 98-delta range."""

_FACTS: dict[str, Callable[[SurfaceDocument], object]] = {
    "Revision": lambda d: d.revision,
    "Reason": lambda d: d.revision_reason,
    "As of": lambda d: to_text(micros(d.as_of)),
    "Last event": lambda d: d.last_event and to_text(micros(d.last_event)),
    "Quality": lambda d: " ".join([d.quality.state, *d.quality.reasons]),
    "Spot": lambda d: d.spot and f"{d.spot:.8g}",
    "Exercise": lambda d: d.exercise,
    "Dividends": lambda d: ", ".join(f"{each.ex_date}={each.amount:.4g}" for each in d.dividends),
    "Options": lambda d: f"{d.fit.options:,}",
    "Mean error, bp": lambda d: f"{d.fit.mean_error_bp:.2f}",
    "Refined": lambda d: d.refined and "yes",
}
_SLICE_FACTS: dict[str, Callable[[SliceDocument], str]] = {
    "Forward": lambda s: f"{s.forward:.7g}",
    "Discount": lambda s: f"{s.discount:.5f}",
    "ATM vol": lambda s: f"{(s.theta / s.t) ** 0.5:.2%}",
}


def preview(proposal: Proposal) -> Iterator[str]:
    new, old = proposal.document, proposal.replaced
    situation = "has no final" if old is None else f"has revision {old.revision}"
    yield f"The close of {new.underlying} on {new.trade_date} {situation}."
    yield ""
    facts = [(title, old and fact(old), fact(new)) for title, fact in _FACTS.items()]
    shown = [(title, str(was or "-"), str(now or "-")) for title, was, now in facts if was or now]
    yield from _aligned([("", "Published", "New"), *shown])
    yield ""
    yield from _aligned([("Expiry (UTC)", *_SLICE_FACTS, "Largest change of vol"), *_slice_rows(old, new)])
    yield ""
    # Those of a file were printed as it was read.
    yield from (note for note in new.quality.notes if not note.startswith(FROM_THE_FILE))
    if proposal.is_overtaken:
        yield "`latest` will stay as it is: a surface with a later as_of has been published."
    else:
        yield "`latest` will become this surface."


def _slice_rows(old: SurfaceDocument | None, new: SurfaceDocument) -> Iterator[tuple[str, ...]]:
    before, after = ({s.expiry: s for s in document.slices} if document else {} for document in (old, new))
    surfaces = [Surface(document) for document in (old, new) if document]
    for expiry in sorted({*before, *after}):
        pair = [slices[expiry] for slices in (before, after) if expiry in slices]
        cells = (" -> ".join(dict.fromkeys(map(fact, pair))) for fact in _SLICE_FACTS.values())
        if len(pair) == 2:
            strikes = pair[1].forward * np.exp(_DEVIATIONS * pair[1].theta ** 0.5)
            was, now = (surface.implied_vol(strikes, s.t) for surface, s in zip(surfaces, pair, strict=True))
            change = f"{100 * np.abs(now - was).max():.2f} points"
        else:
            change = "new" if expiry in after else "removed"
        yield f"{to_text(micros(expiry))[:16]}".replace("T", " "), *cells, change


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
