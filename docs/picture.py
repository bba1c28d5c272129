"""Remakes docs/report.png from the simulated market: `python -m docs.picture`. Needs Chromium."""

import sys
import tempfile
from pathlib import Path

from essvi.engine.fit.oneshot import calibrate_events
from essvi.settings import MarketSettings
from essvi.simulation import SimulatedMarket
from essvi.validation.report.page import render_report
from tests.validation.report.pages import browser, open_in_browser

# The top of the page and one expiry.
EXCERPT = "<style>#term-structure, #dropped, #expiries > :not(#expiry-2) { display: none; }</style></head>"


def main():
    if not browser():
        sys.exit("Chromium is not on the PATH")
    market = SimulatedMarket(strikes=41, events_per_second=40, noise=0.0015)
    page = render_report(calibrate_events(market.events(), MarketSettings(), market.close))
    page = page.replace("<small>Global eSSVI", "<small>A simulated market · Global eSSVI", 1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.html")
        path.write_text(page.replace("</head>", EXCERPT, 1), encoding="utf-8")
        picture = Path(__file__).resolve().with_name("report.png")
        open_in_browser(path, "--window-size=1240,1390", f"--screenshot={picture}")


if __name__ == "__main__":
    main()
