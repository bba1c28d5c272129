"""Adding the refined layer to a surface that has already passed the gate."""

import logging

from essvi.document import SurfaceDocument
from essvi.engine.fit import gate
from essvi.engine.fit.fitting import Fitted
from essvi.errors import FitError

_log = logging.getLogger(__name__)


def with_refined(document: SurfaceDocument, fitted: Fitted) -> tuple[SurfaceDocument, str]:
    """The document and its JSON, with the block or with why there is none. Never raises."""
    from essvi.refined.fit.layer import unchecked_block  # most workers never refine

    try:
        refined = document.model_copy(update={"refined": unchecked_block(fitted.basket, fitted.fit)})
        text = refined.model_dump_json()
        if not (faults := gate.check(text)):
            return refined, text
        reason = f"arbitrage: {faults[0]}"
    except FitError as error:
        reason = f"{error.reason}: {error}"
    except Exception as error:
        _log.exception("refining %r failed", document.underlying)
        reason = f"error: {type(error).__name__}"
    plain = document.model_copy(update={"fit": document.fit.model_copy(update={"refine_skipped": reason})})
    return plain, plain.model_dump_json()
