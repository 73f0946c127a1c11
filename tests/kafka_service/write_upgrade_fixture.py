"""Record the topics that a release leaves behind, for test_upgrade.py. A released format's file is never rewritten.

python -m tests.kafka_service.write_upgrade_fixture CHECKOUT FILE.json.gz
"""

import base64
import gzip
import json
import sys
import tempfile
from pathlib import Path

from tests.kafka_service.broker import some_broker
from tests.kafka_service.harness import OPTIONS, Stage, road_records


def main(checkout, path):
    records = road_records(links=3)
    half = len(records) // 2
    stray = {**records[half], "link": "link-0"}
    with tempfile.TemporaryDirectory() as folder, some_broker() as bootstrap, Stage(bootstrap, Path(folder)) as stage:

        def run(*words):
            return stage.start(*words, "--until-idle", "0", checkout=checkout).wait()

        output = f"{stage.topic}-records"
        for part in (records[: half // 2], records[half // 2 : half]):
            stage.send(part)
            assert run("consume", "--group", stage.group, *OPTIONS) == run("relay", "--output-topic", output) == 0
        stage.send([stray], partition=2)
        run("consume", "--group", stage.group, *OPTIONS)

        topic_id = str(stage.admin.describe_topics([stage.topic])[0]["topic_id"])
        entries = {
            name: [
                [each.partition, each.key.decode().replace(topic_id, "TOPIC-ID"), each.value and _text(each.value)]
                for each in stage.read(topic)
            ]
            for name, topic in (("group", stage.state_topic), ("relay", f"{stage.topic}.{output}.relay"))
        }
    stored = {"read": records[:half], "stray": stray, "unread": records[half:], **entries}
    Path(path).write_bytes(gzip.compress(json.dumps(stored).encode(), mtime=0))


def _text(value):
    return base64.b64encode(value).decode()


if __name__ == "__main__":
    main(*sys.argv[1:])
