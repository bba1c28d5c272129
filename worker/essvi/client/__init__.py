"""What a pricer needs to read Redis."""

from essvi.client.asynchronous import AsyncSurfaceClient
from essvi.client.synchronous import SurfaceClient

__all__ = ["AsyncSurfaceClient", "SurfaceClient"]
