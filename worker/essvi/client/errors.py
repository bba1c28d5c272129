"""Why a client returned no surface. Extra arguments have defaults so that the errors can be pickled."""

from essvi.errors import EssviError
from essvi.keys import StatusDocument
from essvi.surface import Surface


class NoSurfaceError(EssviError):
    """Redis answered, but holds no surface that will do."""

    def __init__(
        self, message: str, last_good: Surface | None = None, status: StatusDocument | None = None
    ) -> None:
        super().__init__(message)
        self.last_good = last_good
        self.status = status


class MissingSurfaceError(NoSurfaceError):
    """Nothing has been published."""


class StaleSurfaceError(NoSurfaceError):
    """The newest surface is older than `max_age`."""


class WithheldSurfaceError(NoSurfaceError):
    """The worker made a surface and would not publish it."""


class RedisUnavailableError(EssviError):
    """Redis is out of reach, or refused. `transient` is false if trying again cannot help."""

    def __init__(self, message: str, transient: bool = True) -> None:
        super().__init__(message)
        self.transient = transient
