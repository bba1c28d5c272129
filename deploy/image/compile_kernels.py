"""Fills Numba's cache while the image is built, with the kernels of every setting."""

from essvi.engine.fit.recalibrate import warm_up
from essvi.service.kafka import batches
from essvi.settings import MarketSettings, Settings

batches.warm_up()
# Both butterfly bounds run on the same kernels.
warm_up(Settings(defaults=MarketSettings(calendar="24/7", refine="always")))
