"""Fills Numba's cache while the image is built, with the kernels of every setting."""

from essvi.engine.recalibrate import warm_up
from essvi.service import batches
from essvi.settings import MarketSettings, Settings

batches.warm_up()
# Both butterfly bounds run on the same kernels.
warm_up(Settings(defaults=MarketSettings(calendar="24/7", refine="always")))
