"""The Java example reads Apache Kafka and prices as Python does, from the JSON alone."""

import itertools
import json
import os
import shutil
import subprocess
import uuid
from datetime import timedelta

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

from essvi import Surface
from tests.pricing import pages
from tests.pricing.surfaces import AS_OF, clocked, on_futures, paying, refined_text, text, with_fields

pytestmark = pytest.mark.integration

FIGURES = ("forward", "discount", "vol", "price", "refined")


@pytest.fixture(scope="module")
def jar(tmp_path_factory):
    if not (shutil.which("java") and shutil.which("mvn")):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("the example needs java and mvn")
    project = tmp_path_factory.mktemp("example") / "java"
    shutil.copytree(pages.ROOT / "examples/java", project, ignore=shutil.ignore_patterns("target"))
    built = subprocess.run(
        ["mvn", "-q", "-B", "-f", project, "package"], capture_output=True, text=True, timeout=900
    )
    assert built.returncode == 0, built.stdout
    return project / "target/pricer.jar"


def publish(address, committed, aborted=()):
    """A new topic, written in transactions as the worker writes its results."""
    topic, settings = f"surfaces-{uuid.uuid4().hex}", {"bootstrap.servers": address, "log_level": 0}
    admin = AdminClient(settings)
    admin.create_topics([NewTopic(topic, 3)])[topic].result(60)
    producer = Producer(settings | {"transactional.id": topic})
    producer.init_transactions(120)
    for texts, end in ((committed, producer.commit_transaction), (aborted, producer.abort_transaction)):
        producer.begin_transaction()
        for document in texts:
            producer.produce(topic, document, json.loads(document)["underlying"])
        producer.flush(60)
        end(60)
    return topic


def run(jar, address, topic, options):
    words = [",".join(str(word) for word in option if word is not None) for option in options]
    command = ["java", "-XX:TieredStopAtLevel=1", "-jar", jar, address, topic, *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def figures(done):
    assert done.returncode == 0, done.stderr
    return [
        [row[name] for name in FIGURES if name in row] for row in map(json.loads, done.stdout.splitlines())
    ]


def test_it_matches_python_and_the_test_vectors(jar, apache_kafka):
    demos = dict(pages.vectors())
    single = text("SINGLE", days=[45], rho=[0.3], a=[0.09], c=[0.9], spot=None, novelty=1)
    texts = {"ACME": refined_text(), "SINGLE": single, "VOL": on_futures(**clocked())}
    events = clocked((0, 2.0), (40.5, 9.0)) | paying((3.7, 0.4), (45, 1.1), (80, 1.2), (390, 1.3))
    texts["STOCK"] = with_fields(refined_text("STOCK"), **events)
    older, never = (text(as_of=AS_OF + timedelta(minutes=n), spot=50.0) for n in (-1, 1))
    topic = publish(apache_kafka.address, [older, *demos, *texts.values()], aborted=[never])

    strikes, times = (5, 40, 85, 100, 101.5, 130, 220, 900), (1e-4, 0.01, 7 / 365, 0.05, 0.2, 1, 1.1, 7)
    options = [*itertools.product(["ACME", "STOCK"], strikes, times, "CP", (None, 93.5))]
    options += itertools.product(["SINGLE", "VOL"], strikes, times, "CP", [None])
    surfaces = {name: Surface.from_json(document) for name, document in texts.items()}
    expected = [pages.figures(surfaces[name], *option) for name, *option in options]
    for demo, vectors in demos.items():
        options += [(json.loads(demo)["underlying"], *option) for option, _ in vectors]
        expected += [row for _, row in vectors]

    java = figures(run(jar, apache_kafka.address, topic, options))
    for option, theirs, ours in zip(options, java, expected, strict=True):
        assert theirs == pytest.approx(ours, rel=0, abs=1e-10), option


def test_it_refuses_a_newer_schema_and_an_absent_underlying(jar, apache_kafka):
    topic = publish(apache_kafka.address, [text(schema=3)])
    for name, cause in (("ACME", "cannot read schema 3"), ("GHOST", "no surface for GHOST")):
        done = run(jar, apache_kafka.address, topic, [(name, 100, 1, "C")])
        assert (done.returncode != 0, done.stdout) == (True, "")
        assert cause in done.stderr
