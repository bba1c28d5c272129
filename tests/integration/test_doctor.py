"""`essvi doctor` against a broker that enforces ACLs."""

import os
import shlex
import subprocess
import sys

import pytest
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from essvi.demo.servers import HOST, free_port
from essvi.doctor.broker import check_kafka
from essvi.service.kafka.clients import admin
from essvi.service.kafka.feed import Message, send
from essvi.service.kafka.topics import ensure_topics
from tests.deploy.tools import require
from tests.integration.kafka_server import SCRAM_PASSWORD, SCRAM_USER, ApacheKafka, missing_tools
from tests.integration.stack import Stack, wait_for

pytestmark = pytest.mark.integration


@pytest.fixture
def guarded(tmp_path):
    """Plain-text clients may do anything, and the SCRAM user nothing."""
    require(not missing_tools(), "Apache Kafka needs java, mvn and openssl")
    broker = ApacheKafka(tmp_path)
    with (tmp_path / "server.properties").open("a") as properties:
        print(
            "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer", file=properties
        )
        print("super.users=User:ANONYMOUS", file=properties)
    with broker:
        yield broker


def doctor(*arguments, **variables):
    command = [sys.executable, "-m", "essvi", "doctor", *arguments]
    environment = os.environ | {"ESSVI_METRICS__PORT": "0"} | variables
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)


def problems(kafka):
    return [finding for finding in check_kafka(kafka) if finding.level != "ok"]


def acls(remedy):
    """What a kafka-acls.sh command would grant."""
    words = shlex.split(remedy)
    pairs = list(zip(words[4::2], words[5::2], strict=True))
    options, (kind, name) = dict(pairs), pairs[-1]
    pattern = ACLResourcePatternType[options.get("--resource-pattern-type", "literal").upper()]
    resource = ResourcePattern(ResourceType[kind[2:].upper().replace("-", "_")], name, pattern)
    operations = [
        value.upper().replace("CONFIGS", "_CONFIGS") for key, value in pairs if key == "--operation"
    ]
    user = options["--allow-principal"]
    return [ACL(user, "*", ACLOperation[o], ACLPermissionType.ALLOW, resource) for o in operations]


def test_following_the_remedies_gives_a_worker_the_permissions_it_needs(guarded, redis_server, tmp_path):
    with Stack(guarded, redis_server, tmp_path) as stack:
        root = stack.settings.kafka
        ensure_topics(root)
        login = {
            "security_protocol": "SASL_SSL",
            "sasl_username": SCRAM_USER,
            "sasl_password": SCRAM_PASSWORD,
        }
        secure = {"bootstrap_servers": guarded.secure_address, "ssl_cafile": str(guarded.certificate)}
        stack.configure(kafka=login | secure, defaults={"calendar": "24/7"}, underlyings={"BTC": {}})
        user = stack.settings.kafka
        assert [finding.level for finding in problems(user)] == ["fault"] * 6

        def follow_remedies():
            found = problems(user)
            with admin(root) as client:
                for finding in found:
                    client.create_acls(acls(finding.remedy))
            return not found

        wait_for(follow_remedies, "the remedies to work", timeout=120)
        worker = stack.worker().wait_ready()
        send(root, [Message(b"BTC", b"{")])
        wait_for(stack.dead_letters, "a transaction")

        run = doctor("--config", stack.config)
        assert (run.returncode, run.stderr) == (0, "")
        assert "BTC: next close" in run.stdout
        assert "workers in it now: 1" in run.stdout
        assert "Faults: 0. Warnings: 0." in run.stdout
        assert worker.metric("essvi_kafka_errors_total") == 0

        found = problems(root.model_copy(update={"input_topic": root.results_topic}))
        (stranger,) = [finding for finding in found if finding.level == "fault"]
        assert f"members that read {root.input_topic}" in stranger.text


def test_missing_and_unfit_topics(stack):
    kafka = stack.settings.kafka
    assert [(f.level, f.text) for f in problems(kafka)] == [("warning", "it is missing")] * 4
    too_many = problems(kafka.model_copy(update={"replication_factor": 3}))
    assert [(f.level, "replication_factor" in f.remedy) for f in too_many] == [("fault", True)] * 4

    with admin(kafka) as client:
        assert kafka.input_topic not in client.list_topics()
        widths = {kafka.input_topic: 2, kafka.state_topic: 1}
        client.create_topics({t: {"num_partitions": n, "replication_factor": 1} for t, n in widths.items()})
        wait_for(lambda: set(widths) <= set(client.list_topics()), "the topics")
    narrow, expiring = (f for f in problems(kafka) if f.subject == f"topic {kafka.state_topic}")
    assert narrow.remedy.endswith("--partitions 2")
    assert (expiring.level, expiring.remedy.split()[-1]) == ("fault", "cleanup.policy=compact")


def test_servers_out_of_reach_are_all_reported_and_no_secret_is():
    run = doctor(
        ESSVI_KAFKA__BOOTSTRAP_SERVERS=f"{HOST}:{free_port()}",
        ESSVI_KAFKA__CONNECT_TIMEOUT="1s",
        ESSVI_REDIS__URL=f"redis://:hunter2@{HOST}:{free_port()}",
    )
    assert (run.returncode, run.stderr) == (1, "")
    assert "remedy: check kafka.bootstrap_servers" in run.stdout
    assert "remedy: check redis.url" in run.stdout
    assert "hunter2" not in run.stdout


def test_bad_settings_are_a_fault_with_a_remedy():
    run = doctor(ESSVI_DEFAULTS__WINDOWS="5m")
    assert run.returncode == 2
    assert "did you mean window?" in run.stdout
    assert "remedy:" in run.stdout
