"""The private parts of kafka-python that `essvi.service.kafka.internals` leans on."""

import ast
import hashlib
import inspect
import pkgutil
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

import essvi
from essvi.service.kafka import internals

# What we override, call or read, and the digest of its source when we last checked it.
BORROWED = {
    "kafka.consumer.fetcher:Fetcher._parse_fetched_data": "3cd93b6d",
    "kafka.consumer.fetcher:Fetcher.PartitionRecords._contains_abort_marker": "e01540a3",
    "kafka.consumer.fetcher:Fetcher.PartitionRecords._unpack_records": "d91ccce2",
    "kafka.consumer.group:KafkaConsumer.__init__": "71d7599e",
    "kafka.cluster:ClusterMetadata.add_coordinator": "5c228a16",
    "kafka.coordinator.base:BaseCoordinator.join_group_async": "f9b7d803",
    "kafka.net.compat:KafkaNetClient.__init__": "9d5a78ad",
    "kafka.net.connection:KafkaConnection._request_timed_out": "241e8641",
    "kafka.net.inet:create_connection": "f5a38764",
    "kafka.net.manager:KafkaConnectionManager.__init__": "6f9e40f1",
    "kafka.net.manager:KafkaConnectionManager._build_transport": "0362b0a7",
    "kafka.net.manager:KafkaConnectionManager._connect": "866ba191",
    "kafka.net.manager:KafkaConnectionManager.get_connection": "e18f019d",
    "kafka.net.manager:KafkaConnectionManager.least_loaded_node": "5d34ab35",
    "kafka.net.manager:KafkaConnectionManager.update_backoff": "03aecec9",
    "kafka.net.transport:KafkaSSLTransport.__init__": "3c5e971f",
    "kafka.net.transport:KafkaTCPTransport._read_from_sock": "572fe643",
    "kafka.net.transport:KafkaTCPTransport._sock_recv": "2594a6a6",
    "kafka.net.transport:KafkaTCPTransport.abort": "55905b94",
    "kafka.producer.kafka:KafkaProducer.close": "431699b8",
    "kafka.record.default_records:DefaultRecord.__init__": "70882ba7",
    "kafka.record.default_records:DefaultRecordBatch._maybe_uncompress": "35e03605",
}
# The last two are what the library has its users build an assignor from.
PUBLIC_MODULES = re.compile(
    r"kafka\.(admin|errors|structs|partitioner|net\.sasl\.oauth"
    r"|coordinator\.assignors\..*|protocol\.consumer\.metadata)"
)


def digest(name):
    try:
        return hashlib.sha256(inspect.getsource(pkgutil.resolve_name(name)).encode()).hexdigest()[:8]
    except (ImportError, AttributeError):
        return "gone"


@pytest.mark.parametrize("name", BORROWED)
def test_the_library_has_not_changed_what_we_borrow(name):
    assert digest(name) == BORROWED[name], (
        f"kafka-python {version('kafka-python')} has changed {name}. Check {internals.__file__} against "
        f"it, run tests/integration, and then record {digest(name)!r} here."
    )


def private_uses(path):
    """In a module that deals with Kafka: the library's inner modules, and other objects' private names."""
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    modules = [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    if not any("kafka" in module.split(".") for module in modules):
        return []
    inner = [m for m in modules if m.startswith("kafka.") and not PUBLIC_MODULES.fullmatch(m)]
    return inner + [
        ast.unparse(node)
        for node in nodes
        if isinstance(node, ast.Attribute)
        and re.fullmatch(r"_(?!_|replace$|asdict$|exit$).*", node.attr)
        and ast.unparse(node.value) not in ("self", "cls")
    ]


def test_no_other_module_borrows():
    found = {path: private_uses(path) for path in Path(essvi.__file__).parent.rglob("*.py")}
    assert found.pop(Path(internals.__file__))
    assert {path: uses for path, uses in found.items() if uses} == {}


def test_making_a_client_patches_nothing_in_the_library():
    script = """
import sys, kafka, pytest
from essvi.demo.servers import HOST, free_port

def attributes():
    owners = [m for name, m in sys.modules.items() if name.split(".")[0] == "kafka"]
    owners += [c for m in owners for c in vars(m).values() if isinstance(c, type)]
    return {(id(owner), name): id(v) for owner in owners for name, v in vars(owner).items() if callable(v)}

before = attributes()
from essvi.service.kafka import clients
from essvi.settings.kafka import KafkaSettings
with pytest.raises(kafka.errors.KafkaError):
    clients.consumer(KafkaSettings(bootstrap_servers=f"{HOST}:{free_port()}", connect_timeout="1s"))
assert before.items() <= attributes().items()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
