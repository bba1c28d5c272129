"""Timing and tables for the benchmarks."""

import time
from collections.abc import Callable, Iterable, Sequence


def best_time(work: Callable[[], object], budget: float = 0.5) -> float:
    """The least CPU seconds of a call, over as many as fit in `budget` seconds; at least one."""
    best, spent = float("inf"), 0.0
    while spent < budget:
        start = time.process_time()
        work()
        took = time.process_time() - start
        best, spent = min(best, took), spent + took
    return best


def verdict(value: float, *, at_least: float | None = None, at_most: float | None = None) -> str:
    """A ratio beside its target."""
    shown = f"{value:,.0f}×" if value >= 100 else f"{value:.2f}×"
    if at_least is not None:
        return f"{shown} (≥ {at_least:,g}{'' if value >= at_least else ': MISSED'})"
    return f"{shown} (≤ {at_most:,g}{'' if at_most is not None and value <= at_most else ': MISSED'})"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, each row printed as soon as it is made."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
