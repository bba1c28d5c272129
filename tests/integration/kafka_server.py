"""Apache Kafka for the tests: resolved by Maven, and run as broker and controller on loopback."""

import base64
import fcntl
import hashlib
import shutil
import signal
import subprocess
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from confluent_kafka.admin import AdminClient

from essvi.demo.servers import HOST, Server, free_port

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(__file__).resolve().parents[2] / ".cache"
SCRAM_USER, SCRAM_PASSWORD = "essvi", "correct-horse-battery"
OAUTH_SCOPE = "kafka"

_JVM = ["-Xms64m", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]

_COMMON = """
process.roles=broker,controller
controller.listener.names=CONTROLLER
inter.broker.listener.name=PLAINTEXT
log.dirs={directory}/data
auto.create.topics.enable=false
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
log.cleaner.dedupe.buffer.size=8000000
log.cleaner.backoff.ms=1000
log.index.size.max.bytes=262144
"""

# The scan for expired transactions keeps its default of 10 s. Any sooner, a lone broker that is starting
# again after kill -9 aborts them while its partitions have no leader, and leaves them hanging.
# Tokens go through Kafka's own validator of unsigned JWTs, which checks their expiry and their scope.
_ALONE = """
node.id=1
controller.quorum.bootstrap.servers={controller}
listeners=PLAINTEXT://{plain},CONTROLLER://{controller},SASL_SSL://{secure},SSL://{mutual}
advertised.listeners=PLAINTEXT://{plain},CONTROLLER://{controller},SASL_SSL://{secure},SSL://{mutual}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL
sasl.enabled.mechanisms=SCRAM-SHA-512,OAUTHBEARER
listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config=\\
  org.apache.kafka.common.security.scram.ScramLoginModule required;
listener.name.sasl_ssl.oauthbearer.sasl.jaas.config=\\
  org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required \\
  unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="{scope}";
listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms=3600000
listener.name.ssl.ssl.client.auth=required
ssl.keystore.type=PEM
ssl.keystore.location={directory}/server.pem
ssl.truststore.type=PEM
ssl.truststore.location={directory}/client/certificate.pem
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
broker.heartbeat.interval.ms=500
broker.session.timeout.ms=3000
"""

# How soon the others notice a silent node is left at Kafka's defaults.
_ONE_OF_THREE = """
node.id={node}
controller.quorum.voters={voters}
listeners=PLAINTEXT://{plain},CONTROLLER://{controller}
advertised.listeners=PLAINTEXT://{plain}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
default.replication.factor=3
min.insync.replicas=2
offsets.topic.num.partitions=3
transaction.state.log.num.partitions=3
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


def _free_addresses(count):
    ports = set()
    while len(ports) < count:
        ports.add(free_port())
    return [f"{HOST}:{port}" for port in ports]


def _cluster_id():
    return base64.urlsafe_b64encode(b"\0" + uuid.uuid4().bytes[1:]).decode().rstrip("=")


class KafkaNode(Server):
    """One process, with its storage formatted."""

    def __init__(self, directory, template, values, *format_options):
        properties = directory / "server.properties"
        properties.write_text((_COMMON + template).format(directory=directory, **values))
        java = ["java", *_JVM, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{jars()}/*"]
        _run(*java, "kafka.tools.StorageTool", "format", "-c", properties, *format_options)
        port = int(values["plain"].rpartition(":")[2])
        super().__init__("kafka", [*java, "kafka.Kafka", properties], port, directory)

    def freeze(self):
        """Its kernel goes on accepting connections, and nothing answers them."""
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)


class ApacheKafka(KafkaNode):
    """Plain text on `address`. Under `certificate`: SCRAM and OAUTHBEARER on `secure_address`, and on
    `mutual_address` TLS for the client whose certificate and key are in `client_pem`."""

    def __init__(self, directory):
        values = dict(zip(("plain", "controller", "secure", "mutual"), _free_addresses(4), strict=True))
        self.secure_address, self.mutual_address = values["secure"], values["mutual"]
        self.certificate, _ = make_certificate(directory)
        (directory / "client").mkdir()
        _, self.client_pem = make_certificate(directory / "client")
        user = f"SCRAM-SHA-512=[name={SCRAM_USER},password={SCRAM_PASSWORD}]"
        options = ["--standalone", "-t", _cluster_id(), "--add-scram", user]
        super().__init__(directory, _ALONE, values | {"scope": OAUTH_SCOPE}, *options)


class ThreeBrokers:
    """Three `nodes`, each a broker and a controller, with every topic on all of them."""

    def __init__(self, directory):
        addresses, cluster = _free_addresses(6), _cluster_id()
        voters = ",".join(f"{n}@{addresses[3 + n]}" for n in range(3))
        self.nodes = []
        for n in range(3):
            values = {"node": n, "voters": voters, "plain": addresses[n], "controller": addresses[3 + n]}
            (directory / f"node-{n}").mkdir()
            self.nodes.append(KafkaNode(directory / f"node-{n}", _ONE_OF_THREE, values, "-t", cluster))
        self.address = ",".join(addresses[:3])

    def in_sync(self):
        """Whether the cluster lists all three, and each has caught up with every partition."""
        admin = AdminClient({"bootstrap.servers": self.address, "log_level": 0})
        cluster = admin.list_topics(timeout=60)
        partitions = [p for topic in cluster.topics.values() for p in topic.partitions.values()]
        return len(cluster.brokers) == 3 and all(len(partition.isrs) == 3 for partition in partitions)

    def __enter__(self):
        try:
            with ThreadPoolExecutor() as pool:  # none listens until a majority is up
                list(pool.map(KafkaNode.start, self.nodes))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in self.nodes:
            node.stop(grace=0)
