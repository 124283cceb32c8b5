"""Records through real Kafka and the monitor, with no InfluxDB."""

import contextlib
import json
import os
import signal
import subprocess
from pathlib import Path

from chain import SMALL_JVM, Chain
from ways import LAUNCHER


def alarms(folder, messages):
    """`messages` has a list of records for each model's folder, of which the last must raise an alarm and have the key
    `is_last`. Gives the alarms of all models."""
    topics = {model: f"flows-{number}" for number, model in enumerate(messages)}
    lines = [f"{topics[model]}\t{json.dumps(record)}\n" for model, records in messages.items() for record in records]
    (folder / "messages").write_text("".join(lines))
    (found := folder / "alarms").touch()
    with contextlib.closing(Chain(folder)) as chain:

        def start(name, command, **options):
            with (folder / f"{name}.log").open("wb") as log:
                environment = os.environ | dict(JAVA_TOOL_OPTIONS=" ".join(SMALL_JVM), SPARK_LOCAL_DIRS=str(folder))
                options = dict(stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=folder, env=environment) | options
                chain.processes[name] = subprocess.Popen(command, process_group=0, **options)

        chain.start_kafka()
        exchange = ["java", "-cp", f"{os.environ['KAFKA_HOME']}/lib/*", Path(__file__).with_name("Exchange.java")]
        with (folder / "messages").open() as source, found.open("w") as target:
            replies = [f"{topic}-alarms" for topic in topics.values()]
            start("exchange", [*exchange, chain.address("kafka"), *replies], stdin=source, stdout=target)
        for done, (model, topic) in enumerate(topics.items()):
            kafka = dict(bootstrap_servers=chain.address("kafka"), flow_topic=topic, alarm_topic=f"{topic}-alarms")
            monitor = dict(model=str(model), checkpoint_dir=str(folder / topic), trigger_seconds=1, kafka=kafka)
            (folder / "config.yaml").write_text(json.dumps(dict(monitor=monitor)))
            start(topic, [LAUNCHER, "monitor", "--config", folder / "config.yaml"])
            # One key keeps a topic's messages in order.
            chain.wait(f"the alarms of {model}", lambda done=done: found.read_bytes().count(b'"is_last"') > done)
            chain.stop(topic, signal.SIGKILL)
    return [json.loads(line) for line in found.read_text().splitlines()]
