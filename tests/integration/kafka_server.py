"""Apache Kafka for the tests: resolved by Maven, and run as broker and controller on loopback."""

import base64
import fcntl
import hashlib
import shutil
import subprocess
import uuid
from pathlib import Path

from essvi.demo.servers import HOST, Server, free_port

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(__file__).resolve().parents[2] / ".cache"
SCRAM_USER, SCRAM_PASSWORD = "essvi", "correct-horse-battery"

_JVM = ["-Xms64m", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]

# The scan for expired transactions keeps its default of 10 s. Any sooner, a lone broker that is starting
# again after kill -9 aborts them while its partitions have no leader, and leaves them hanging.
_PROPERTIES = """
process.roles=broker,controller
node.id=1
controller.quorum.bootstrap.servers={host}:{controller}
controller.listener.names=CONTROLLER
inter.broker.listener.name=PLAINTEXT
listeners=PLAINTEXT://{host}:{port},CONTROLLER://{host}:{controller},SASL_SSL://{host}:{secure}
advertised.listeners=PLAINTEXT://{host}:{port},CONTROLLER://{host}:{controller},SASL_SSL://{host}:{secure}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL
sasl.enabled.mechanisms=SCRAM-SHA-512
listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config=\\
  org.apache.kafka.common.security.scram.ScramLoginModule required;
ssl.keystore.type=PEM
ssl.keystore.location={directory}/server.pem
log.dirs={directory}/data
auto.create.topics.enable=false
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
broker.heartbeat.interval.ms=500
broker.session.timeout.ms=3000
log.cleaner.dedupe.buffer.size=8000000
log.cleaner.backoff.ms=1000
log.index.size.max.bytes=262144
"""


def missing_tools():
    return [tool for tool in ("java", "mvn", "openssl") if not shutil.which(tool)]


def jars():
    """The folder of Kafka's jars, which Maven fills once."""
    folder = CACHE / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "kafka.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            partial = folder.with_suffix(".partial")
            _run("mvn", "-q", "-B", "-f", POM, "dependency:copy-dependencies", f"-DoutputDirectory={partial}")
            partial.rename(folder)
    return folder


def make_certificate(directory):
    """A self-signed certificate for loopback. Returns its file, and one that also holds its key."""
    key, certificate, both = (directory / name for name in ("key.pem", "certificate.pem", "server.pem"))
    subject = ["-subj", "/CN=test", "-addext", f"subjectAltName=IP:{HOST}"]
    _run(
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        *subject,
        "-keyout",
        key,
        "-out",
        certificate,
    )
    both.write_text(key.read_text() + certificate.read_text())
    return certificate, both


def _run(*command):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, timeout=900)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")


class ApacheKafka(Server):
    """Plain text on `address`; SASL/SCRAM over TLS on `secure_address`, under `certificate`."""

    def __init__(self, directory):
        ports = set()
        while len(ports) < 3:
            ports.add(free_port())
        port, controller, secure = ports
        self.secure_address = f"{HOST}:{secure}"
        self.certificate, _ = make_certificate(directory)
        properties = directory / "server.properties"
        properties.write_text(
            _PROPERTIES.format(
                host=HOST, port=port, controller=controller, secure=secure, directory=directory
            )
        )
        java = ["java", *_JVM, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{jars()}/*"]
        cluster = base64.urlsafe_b64encode(b"\0" + uuid.uuid4().bytes[1:]).decode().rstrip("=")
        user = f"SCRAM-SHA-512=[name={SCRAM_USER},password={SCRAM_PASSWORD}]"
        options = ["--standalone", "-t", cluster, "-c", properties, "--add-scram", user]
        _run(*java, "kafka.tools.StorageTool", "format", *options)
        super().__init__("kafka", [*java, "kafka.Kafka", properties], port, directory)
