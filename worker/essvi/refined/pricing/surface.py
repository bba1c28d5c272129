"""The object behind `Surface.refined`."""

from essvi.document import SurfaceDocument
from essvi.errors import InputError
from essvi.pricing.curves import slices_of
from essvi.pricing.pricer import Pricer
from essvi.refined.pricing.smile import RefinedSmile


class RefinedSurface(Pricer):
    """The refined layer of a published surface, with the same forwards and discounts. See `Pricer`."""

    def __init__(self, document: SurfaceDocument) -> None:
        if document.refined is None:
            raise InputError(f"the {document.underlying!r} surface has no refined block")
        self.block = document.refined
        super().__init__(document, RefinedSmile(self.block, slices_of(document), document.futures))
        self._freeze()
