"""Kafka on loopback, with a topic to fill: the client's own mock broker, or a real one."""

import json
import os
import subprocess
import time
import uuid
from contextlib import suppress
from pathlib import Path

from confluent_kafka import KafkaException, Producer
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic
from loopback import free_port

USER, PASSWORD = "reader", "a-Secret-9431"
_CONFIG = """
process.roles=broker,controller
node.id=1
controller.quorum.voters=1@127.0.0.1:{controller}
controller.listener.names=CONTROLLER
listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL
listeners=PLAINTEXT://127.0.0.1:{plain},CONTROLLER://127.0.0.1:{controller},SASL_SSL://127.0.0.1:{secure}
advertised.listeners=PLAINTEXT://127.0.0.1:{plain},SASL_SSL://127.0.0.1:{secure}
log.dirs={folder}/data
auto.create.topics.enable=false
log.retention.ms=-1
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
broker.session.timeout.ms=3000
broker.heartbeat.interval.ms=500
sasl.enabled.mechanisms=PLAIN
listener.name.sasl_ssl.plain.sasl.jaas.config=\
  org.apache.kafka.common.security.plain.PlainLoginModule required user_{user}="{password}";
ssl.keystore.location={folder}/keys.p12
ssl.keystore.type=PKCS12
ssl.keystore.password=keystore
"""


class _Broker:
    address: str
    topic = "events"

    @property
    def url(self):
        return f"kafka://{self.address}/{self.topic}"

    def producer(self, **settings):
        given = {name.replace("_", "."): value for name, value in settings.items()}
        shared = {"bootstrap.servers": self.address, "log_level": 0, "enable.idempotence": True}
        return Producer({**shared, "error_cb": lambda _: None, **given})

    def publish(self, events, producer=None, **record):
        """An event is bytes, None, or anything that JSON can hold. They go to every partition."""
        producer, failures = self._producer if producer is None else producer, []
        for number, event in enumerate(events):
            data = event if isinstance(event, bytes | None) else json.dumps(event).encode()
            producer.produce(self.topic, data, str(number), on_delivery=failures.append, **record)
            if number % 50_000 == 49_999:
                producer.flush()
        assert (producer.flush(120), failures) == (0, [])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class MockBroker(_Broker):
    """Serves a topic of four partitions, each of which keeps only its last 5 MB."""

    def __init__(self):
        self._owner = Producer({"test.mock.num.brokers": 1, "log_level": 0})
        (broker,) = self._owner.list_topics(self.topic, timeout=10).brokers.values()
        self.address = f"{broker.host}:{broker.port}"
        self._producer = self.producer(delivery_report_only_error=True)

    def stop(self):
        self._producer = self._owner = None


class RealBroker(_Broker):
    """One broker in KRaft mode, from the jars in KAFKA_JARS. It has a second port, with TLS."""

    def __init__(self, folder):
        self._folder, self._jars = Path(folder).resolve(), Path(os.environ["KAFKA_JARS"]).resolve()
        ports = {name: free_port() for name in ("plain", "secure", "controller")}
        self.address, self.secure_address = (f"127.0.0.1:{ports[n]}" for n in ("plain", "secure"))
        self._config, self.certificate = self._folder / "broker.properties", self._folder / "ca.pem"
        self._config.write_text(
            _CONFIG.format(folder=self._folder, user=USER, password=PASSWORD, **ports)
        )
        keys = f"-alias a -keystore {self._folder}/keys.p12 -storepass keystore"
        self._run(
            "keytool", *f"-genkeypair -keyalg RSA -dname CN=a -ext SAN=ip:127.0.0.1 {keys}".split()
        )
        self._run("keytool", *f"-exportcert -rfc -file {self.certificate} {keys}".split())
        cluster = uuid.uuid4().hex[:21] + "A"
        self._run(
            *self._java, "kafka.tools.StorageTool", "format", "-t", cluster, "-c", self._config
        )
        self.start()
        self._producer = self.producer(delivery_report_only_error=True)

    @property
    def _java(self):
        return ["java", "-Xmx700m", "-XX:TieredStopAtLevel=1", "-cp", f"{self._jars}/*"]

    def _run(self, *command):
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, f"{command} failed:\n{done.stdout}{done.stderr}"

    def start(self):
        with (self._folder / "broker.log").open("a") as log:
            command = [*self._java, "kafka.Kafka", self._config]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        settings = {"bootstrap.servers": self.address, "log_level": 0, "error_cb": lambda _: None}
        self.admin = AdminClient(settings)
        self._wait_until(lambda: self.admin.list_topics(timeout=1).brokers)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def create(self, topic=None, partitions=4):
        """Makes a topic, which `url` and `publish` then use."""
        self.topic = topic or f"events-{uuid.uuid4().hex[:8]}"
        self.admin.create_topics([NewTopic(self.topic, partitions, 1)])[self.topic].result()
        self._wait_for_partitions(partitions)

    def add_partitions(self, total):
        self.admin.create_partitions([NewPartitions(self.topic, total)])[self.topic].result()
        self._wait_for_partitions(total)

    def recreate(self):
        self.admin.delete_topics([self.topic])[self.topic].result()
        self._wait_for_partitions(0)
        self.create(self.topic)

    def _wait_for_partitions(self, count):
        def has_them():
            found = self.admin.list_topics(timeout=1).topics.get(self.topic)
            return len(found.partitions if found else ()) == count

        self._wait_until(has_them)
        self._producer = self.producer(delivery_report_only_error=True)  # It knows of them.

    def _wait_until(self, is_ready):
        while True:
            assert self.process.poll() is None, f"see {self._folder}/broker.log"
            with suppress(KafkaException):
                if is_ready():
                    return
            time.sleep(0.1)
