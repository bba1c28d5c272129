"""The models side by side on the real baskets, and the paper's three claims.

With `--docs`, the tables replace those at the end of docs/validation.md.
"""

import io
import sys
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from essvi.calibration.weights import option_weights
from essvi.validation.rivals.comparison import HEADER, compare, vol_errors
from essvi.validation.rivals.cpt_fit import fit_cpt
from essvi.validation.rivals.models import MODELS, SLOW
from tests.market_data import BASKETS, load_basket

THINNED = (
    "btc-2026-02-03-0933",
    "nifty-2025-12-04-1527",
    "spx-2011-01-03",
    "spx-2019-05-02",
    "spxw-2018-01-05-1555",
)
THIN_MODELS = ("essvi", SLOW, "sequential", "ssvi", "cpt")
DRAWS = 10
MARKER = "<!-- The rest is written by: python -m benchmarks.rivals --docs -->\n"
MANY_NODES = np.linspace(-3.5, 3.0, 48)


def model_rows(results):
    for name in BASKETS:
        results[name] = {}
        for row in compare(load_basket(name), MODELS):
            results[name][row.model] = row
            first, *figures, _ = row.cells()  # the times are in benchmarks.md
            remark = row.failure or row.note
            yield name if row.model == "essvi" else "", f"{first} ({remark})" if remark else first, *figures


def against_cpt(name, rows):
    basket, cpt, essvi = load_basket(name), rows["cpt"], rows["essvi"]
    rich, _ = fit_cpt(basket, option_weights(basket, "constant"), MANY_NODES)
    errors = basket.errors_bp(basket.unit * rich.normalised_price(basket.k, basket.t, basket.is_call))
    fits = cpt.rms_error_bp / essvi.rms_error_bp, np.sqrt(np.mean(errors**2)) / essvi.rms_error_bp
    times = cpt.seconds / essvi.seconds, cpt.seconds / rows[SLOW].seconds
    return (
        name,
        *(f"{ratio:.2f}×" for ratio in fits),
        *(f"{ratio:.2g}×" if ratio < 10 else f"{ratio:.0f}×" for ratio in times),
    )


def thin_market(name):
    """Fit 3 random options an expiry; judge on the others within 2 standard deviations of the forward."""
    basket, random = load_basket(name), np.random.default_rng(0)
    theta = MODELS["essvi"].fit(basket, "constant").slices.theta
    near = np.abs(basket.k) <= 2.0 * np.sqrt(theta[basket.slice_index])
    models = [model for model in THIN_MODELS if model != SLOW or theta.size <= 15]
    errors = {model: [] for model in models}
    for _ in range(DRAWS):
        kept = np.zeros(len(basket), dtype=bool)
        for options in np.split(basket.order, basket.starts[1:-1]):
            kept[random.permutation(options)[:3]] = True
        for model in models:
            fitted = MODELS[model].fit(basket.select(kept), "constant")
            errors[model].extend(np.abs(vol_errors(fitted.price, basket.select(near & ~kept))))
    cells = {
        model: "{:.2f} / {:.2f}".format(*np.nanpercentile(each, [50, 90])) for model, each in errors.items()
    }
    return name, *(cells.get(model, "not run") for model in THIN_MODELS)


def main():
    results = {}
    print_table("Every model on every basket", ("Basket", *HEADER[:-1]), model_rows(results))
    header = ("Basket", "RMS error", "RMS error, 48 nodes", "Time, to compiled", "Time, to SciPy recipe")
    print_table("CPT over eSSVI", header, (against_cpt(*each) for each in results.items()))
    title = f"Three options an expiry: median / 90th percentile error on the rest, vol points, {DRAWS} draws"
    print_table(title, ("Basket", *(MODELS[model].title for model in THIN_MODELS)), map(thin_market, THINNED))


def rewrite_docs():
    with redirect_stdout(io.StringIO()) as tables:
        main()
    page = Path(__file__).resolve().parents[1] / "docs" / "validation.md"
    kept, _ = page.read_text(encoding="utf-8").split(MARKER)
    page.write_text(kept + MARKER + tables.getvalue(), encoding="utf-8")


if __name__ == "__main__":
    (rewrite_docs if "--docs" in sys.argv else main)()
