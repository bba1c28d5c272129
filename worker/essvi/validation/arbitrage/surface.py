"""A published surface: its parameters exactly, and its prices on a dense grid."""

import numpy as np

from essvi.model.admissible import violations
from essvi.pricing.pricer import Pricer
from essvi.refined import gate as refined_gate
from essvi.surface import Surface
from essvi.times import SECOND, YEAR, micros, to_text
from essvi.validation.arbitrage.detector import TOLERANCE
from essvi.validation.arbitrage.findings import OWN_FUTURES, Basis, Opportunity, Sheet, Verdict
from essvi.validation.arbitrage.grid import check_grid


def check_surface(surface: Surface, tolerance: float = TOLERANCE) -> Verdict:
    """Arbitrage in the eSSVI surface, and in its refined layer if it has one."""
    document, calendar = surface.document, not surface.document.futures
    checked: dict[Basis, int] = {"parameters": len(document.slices)}
    # Martini–Mingone's bound is the exact one: a slice beyond Gatheral–Jacquier's alone has no arbitrage.
    exact = violations(surface.slices, "mm", calendar)
    findings = [
        Opportunity("parameters", fault.kind, detail=_located(surface, fault.index, fault.detail))
        for fault in exact
    ]
    notes = [] if calendar else [OWN_FUTURES]
    if document.butterfly == "gj" and not exact and violations(surface.slices, "gj", calendar):
        notes.append('ψ is beyond the "gj" bound that the surface names, but inside the exact one.')
    checked["grid"], found = _on_a_grid("grid", surface, tolerance)
    findings += found
    if document.refined is not None and surface.refined is not None:
        checked["refined block"] = len(document.refined.slices)
        findings += [
            Opportunity("refined block", "refined", detail=text) for text in refined_gate.check(document)
        ]
        checked["refined grid"], found = _on_a_grid("refined grid", surface.refined, tolerance)
        findings += found
    as_of = to_text(micros(document.as_of))
    return Verdict(document.underlying, as_of, "surface", not findings, checked, findings, notes)


def _located(surface: Surface, index: int, detail: str) -> str:
    return f"{to_text(micros(surface.document.slices[index].expiry))}: {detail}"


def _on_a_grid(basis: Basis, layer: Pricer, tolerance: float) -> tuple[int, list[Opportunity]]:
    """How many prices were checked, and what was found."""
    grid = check_grid(
        layer.smile.price, layer.maturities, tolerance=tolerance, calendar=not layer.document.futures
    )
    forward = layer.forward(grid.t)
    unit = forward * layer.discount(grid.t)
    expiry = micros(layer.as_of) + np.round(grid.t * YEAR / SECOND).astype(np.int64) * SECOND
    price, is_call = unit * grid.calls, np.ones(grid.t.size, dtype=bool)
    sheet = Sheet(expiry, grid.moneyness * forward, is_call, unit, price, price)
    return grid.t.size, [sheet.name(basis, violation) for violation in grid.violations]
