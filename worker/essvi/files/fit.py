"""One surface from a file or a DataFrame."""

from typing import Any

from essvi.engine.fit.oneshot import Calibration, calibrate_events
from essvi.files.fit_input import FitInput, read_moment
from essvi.files.notes import FROM_THE_FILE
from essvi.files.options import ChainOptions
from essvi.settings import Settings
from essvi.surface import Surface


def calibrate_moment(moment: FitInput, settings: Settings) -> Calibration:
    """The assumptions and the bad rows become notes of the surface. Raises `FitError`."""
    notes = [f"{FROM_THE_FILE}{text}." for text in (*moment.assumptions, *moment.problems)]
    return calibrate_events(moment.events, moment.market, moment.as_of, notes, settings.limits)


def fit_chain(source: Any, settings: Settings | None = None, **options: Any) -> Surface:
    """What `essvi fit` does, for a path or a pandas DataFrame. Raises `InputError` or `FitError`.

    The keywords are the fields of `ChainOptions`.
    """
    settings = settings or Settings()
    moment = read_moment(source, ChainOptions(**options), settings)
    return Surface.from_json(calibrate_moment(moment, settings).text)
