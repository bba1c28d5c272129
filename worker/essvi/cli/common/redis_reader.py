"""What the commands that read Redis share."""

from pathlib import Path
from typing import Annotated

import typer

from essvi.client import SurfaceClient
from essvi.settings.load import load_settings

RedisUrl = Annotated[
    str | None,
    typer.Option("--redis", metavar="URL", help="Read this Redis instead of the one in the settings."),
]


def open_client(config: Path | None, url: str | None) -> SurfaceClient:
    """The settings' credentials are for the settings' server, so `url` gets none of them."""
    if url is not None:
        return SurfaceClient(url)
    redis = load_settings(config).redis
    timeout = redis.timeout.total_seconds()
    return SurfaceClient(redis.url.get_secret_value(), timeout=timeout, retries=1, **redis.login_options())
