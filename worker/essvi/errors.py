"""Errors whose message is meant for the user. The command line prints them with no traceback."""


class EssviError(Exception):
    """Something could not be done. Exit code 1."""

    exit_code = 1


class InputError(EssviError, ValueError):
    """Bad usage, settings or data. Exit code 2."""

    exit_code = 2


class FitError(EssviError):
    """No surface could be made. `reason` is a short code that is safe as a metric label."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
