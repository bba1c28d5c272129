"""Where the modules and names of earlier releases are now. Importing `essvi` makes the old paths work.

A moved module is the same object under both paths. Where a module's name now belongs to a package, that
package hands on the names which it lacks.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

MOVES = {
    "arbitrage": "validation.arbitrage",
    "arbitrage.chain": "validation.arbitrage.chain",
    "arbitrage.detector": "validation.arbitrage.detector",
    "arbitrage.findings": "validation.arbitrage.findings",
    "arbitrage.grid": "validation.arbitrage.grid",
    "arbitrage.surface": "validation.arbitrage.surface",
    "calibration.strain": "calibration.expiry_conflicts",
    "cli.chain": "cli.common.file_flags",
    "cli.hiding": "retired",
    "cli.options": "cli.common.options",
    "cli.output": "cli.common.output",
    "cli.reader": "cli.common.redis_reader",
    "cli.reread": "cli.common.stdin_buffer",
    "demo.audience": "demo.redis_watch",
    "demo.expected_surfaces:Rehearsal": "demo.expected_surfaces:ExpectedSurfaces",
    "demo.lines": "demo.printing",
    "demo.printing:Table": "demo.printing:SurfaceTable",
    "demo.redis_watch:Audience": "demo.redis_watch:RedisWatch",
    "demo.rehearsal": "demo.expected_surfaces",
    "document_base:Part": "document_base:DocumentPart",
    "engine.describe": "engine.fit.describe",
    "engine.fitting": "engine.fit.fitting",
    "engine.gate": "engine.fit.gate",
    "engine.held": "engine.stream.jump_guard",
    "engine.intake": "engine.stream.intake",
    "engine.job": "engine.fit.job",
    "engine.oneshot": "engine.fit.oneshot",
    "engine.outcomes:DROP_REASONS": "engine.fit.reasons:DROP_REASONS",
    "engine.outcomes:FAILURE_REASONS": "engine.fit.reasons:FAILURE_REASONS",
    "engine.outcomes:QUALITY_REASONS": "engine.fit.reasons:QUALITY_REASONS",
    "engine.quality": "engine.fit.quality",
    "engine.recalibrate": "engine.fit.recalibrate",
    "engine.refining": "engine.fit.refining",
    "engine.runs": "engine.stream.bulk_intake",
    "engine.snapshot": "engine.stream.snapshot",
    "engine.stream.jump_guard:Held": "engine.stream.jump_guard:JumpGuard",
    "engine.underlying": "engine.stream.underlying",
    "files.cells.date_columns:with_time_of_day": "files.retired:with_time_of_day",
    "files.clocks": "files.time.zone_inference",
    "files.columns.contracts:read_mornings": "files.retired:read_mornings",
    "files.columns.contracts:read_names": "files.retired:read_names",
    "files.columns.contracts:read_rights": "files.retired:read_rights",
    "files.columns.contracts:read_strikes": "files.retired:read_strikes",
    "files.columns.contracts:read_venue": "files.retired:read_venue",
    "files.columns.option_rows:Rows": "files.columns.option_rows:OptionRows",
    "files.columns.prices:read_prices": "files.retired:read_prices",
    "files.columns.row_checks:Sieve": "files.columns.row_checks:RowChecks",
    "files.contracts": "files.columns.contracts",
    "files.dates": "files.cells.dates",
    "files.delimited": "files.formats.delimited",
    "files.expiries": "files.time.expiries",
    "files.feed": "files.streams.feed",
    "files.fit_input:Moment": "files.fit_input:FitInput",
    "files.formats": "files.formats.detection",
    "files.groups": "files.columns.groups",
    "files.header": "files.formats.header",
    "files.hours": "files.time.hours",
    "files.layout": "files.columns.layout",
    "files.levels": "files.columns.spots_and_forwards",
    "files.merge": "files.streams.merge",
    "files.moment": "files.fit_input",
    "files.months": "files.cells.months",
    "files.nested": "files.formats.nested",
    "files.nights": "files.time.overnight_sessions",
    "files.numbers": "files.cells.numbers",
    "files.prices": "files.columns.prices",
    "files.records": "files.streams.records",
    "files.replay": "files.streams.replay",
    "files.roles": "files.columns.roles",
    "files.rows": "files.columns.option_rows",
    "files.sieve": "files.columns.row_checks",
    "files.source": "files.formats.source",
    "files.stamps": "files.cells.date_columns",
    "files.symbols": "files.cells.symbols",
    "files.table": "files.formats.table",
    "files.time.overnight_sessions:Nights": "files.time.overnight_sessions:OvernightSessions",
    "files.timing": "files.time.quote_times",
    "files.titles": "files.formats.titles",
    "files.workbooks": "files.formats.workbooks",
    "files.zones": "files.time.zones",
    "market.carry.forwards:Curve": "market.carry.forwards:Forwards",
    "market.decode": "market.wire.decode",
    "market.discounts": "market.carry.discounts",
    "market.drops": "market.screening.drop_reasons",
    "market.events": "market.wire.events",
    "market.filters": "market.screening.filters",
    "market.forwards": "market.carry.forwards",
    "market.implying": "market.screening.implied_vols",
    "market.neighbours": "market.screening.outliers",
    "market.observations": "market.window.observations",
    "market.parity": "market.carry.parity",
    "market.rescaling": "market.window.rescaling",
    "market.rows": "market.window.rows",
    "market.scan": "market.wire.scanner",
    "market.screening.implied_vols:Sheet": "market.screening.implied_vols:OptionColumns",
    "market.spots": "market.window.spots",
    "market.tokens": "market.wire.tokens",
    "market.window": "market.window.contents",
    "market.window.contents:Carry": "market.window.contents:ForwardEvent",
    "market.window.rows:Table": "market.window.rows:OptionIndex",
    "part": "document_base",
    "pricing.segments": "retired",
    "pricing.surface_file": "surface_file",
    "refined.banded": "refined.fit.retired_banded",
    "refined.fit": "refined.fit.layer",
    "refined.fit.grid:Grid": "refined.fit.retired:Grid",
    "refined.fit.grid:Parameters": "refined.fit.retired:Parameters",
    "refined.fit.grid:grids": "refined.fit.retired:grids",
    "refined.fit.passes:Solution": "refined.fit.retired:Solution",
    "refined.fit.passes:fit_splines": "refined.fit.retired:fit_splines",
    "refined.fit.problem:Problem": "refined.fit.retired:Problem",
    "refined.fit.solver:Programme": "refined.fit.retired:Programme",
    "refined.fit.solver:solve": "refined.fit.retired:solve",
    "refined.fit.spline:Spline": "refined.fit.retired:Spline",
    "refined.grid": "refined.fit.grid",
    "refined.law": "refined.pricing.density",
    "refined.passes": "refined.fit.passes",
    "refined.pricing.density:Laws": "refined.pricing.density:Densities",
    "refined.problem": "refined.fit.problem",
    "refined.rows": "refined.fit.retired",
    "refined.smile": "refined.pricing.smile",
    "refined.solver": "refined.fit.solver",
    "refined.spline": "refined.fit.spline",
    "refined.stale": "refined.fit.stale",
    "refined.surface": "refined.pricing.surface",
    "refined.targets": "refined.fit.targets",
    "refined.wing": "refined.pricing.wing",
    "report": "validation.report",
    "report.expiry": "validation.report.expiry",
    "report.overview": "validation.report.overview",
    "report.page": "validation.report.page",
    "report.path": "validation.report.path",
    "report.plotting": "validation.report.plotting",
    "report.tables": "validation.report.tables",
    "rivals": "validation.rivals",
    "rivals.anchors": "validation.rivals.anchors",
    "rivals.comparison": "validation.rivals.comparison",
    "rivals.cpt": "validation.rivals.cpt",
    "rivals.cpt_fit": "validation.rivals.cpt_fit",
    "rivals.gauss_newton": "validation.rivals.gauss_newton",
    "rivals.models": "validation.rivals.models",
    "rivals.sequential": "validation.rivals.sequential",
    "rivals.ssvi": "validation.rivals.ssvi",
    "run": "bridge",
    "service.batches": "service.kafka.batches",
    "service.catch_up": "service.redis.catch_up",
    "service.feed": "service.kafka.feed",
    "service.fits": "service.bounded_fits",
    "service.gauges": "service.telemetry.gauges",
    "service.group": "service.kafka.group",
    "service.health": "service.telemetry.health",
    "service.holdings": "service.owned_partitions",
    "service.journal": "service.telemetry.outcome_logging",
    "service.kafka.topics:Layout": "service.kafka.topics:TopicLayout",
    "service.kafka_clients": "service.kafka.clients",
    "service.log_reader": "service.kafka.log_reader",
    "service.logs": "service.telemetry.logs",
    "service.metrics": "service.telemetry.metrics",
    "service.owned_partitions:Holdings": "service.owned_partitions:OwnedPartitions",
    "service.publisher": "service.kafka.publisher",
    "service.records": "service.state.records",
    "service.recovery": "service.state.recovery",
    "service.redis_view": "service.redis.view",
    "service.redis_writer": "service.redis.writer",
    "service.socket_reads": "retired",
    "service.sources": "service.state.split_detection",
    "service.standing": "service.state.publication_state",
    "service.state.publication_state:Standing": "service.state.publication_state:PublicationState",
    "service.state.split_detection:Sources": "service.state.split_detection:SplitDetection",
    "service.topics": "service.kafka.topics",
    "settings.market:ALWAYS_OPEN": "settings.schedule:ALWAYS_OPEN",
    "settings.market:LocalTime": "settings.schedule:LocalTime",
    "settings.service:File": "settings.base:File",
    "settings.service:KafkaSettings": "settings.kafka:KafkaSettings",
    "settings.service:RedisSettings": "settings.redis:RedisSettings",
    "settings.service:Timeout": "settings.kafka:Timeout",
    "settings.service:Topic": "settings.kafka:Topic",
    "validation.arbitrage.detector:Violation": "validation.arbitrage.detector:PriceViolation",
    "validation.arbitrage.findings:Finding": "validation.arbitrage.findings:Opportunity",
    "validation.rivals.cpt:Shape": "validation.rivals.cpt:CptShape",
    "validation.rivals.models:Fitted": "validation.rivals.models:FittedModel",
}
"""Paths below `essvi`: `old.module` to its module now, and `module:old_name` to its module and name now."""

_HANDLED = {old.partition(":")[0] for old in MOVES}


def _moved_name(module: str, name: str) -> Any:
    if new := MOVES.get(f"{module}:{name}"):
        home, _, name = new.partition(":")
    elif module in MOVES and not name.startswith("__"):
        home = MOVES[module]
    else:
        raise AttributeError(f"module 'essvi.{module}' has no attribute {name!r}")
    return getattr(import_module(f"essvi.{home}"), name)


class _Alias(Loader):
    """Puts a moved module in the place of its old path."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(f"essvi.{MOVES[module.__name__.removeprefix('essvi.')]}")


class _WithOldNames:
    """A module's own loader, which also lets the module answer to the names that it has lost."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_moved_name, module.__name__.removeprefix("essvi."))
        self._loader.exec_module(module)


class OldPaths:
    """An import finder that answers only for the modules in `MOVES`."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, _: ModuleType | None = None) -> ModuleSpec | None:
        module = name.removeprefix("essvi.")
        if module == name or module not in _HANDLED:
            return None
        if module in MOVES and not MOVES[module].startswith(f"{module}."):
            return ModuleSpec(name, _Alias())
        if spec := PathFinder.find_spec(name, path):
            spec.loader = _WithOldNames(spec.loader)  # type: ignore[assignment]
        return spec
