"""Run `onsetd check`."""

import json

from tools.harness.processes import onsetd

FREE = "--http", ":0", "--set", "mqtt.embedded_port=0"


def findings(*arguments):
    done = onsetd("check", *arguments, "--jsonl")
    return done.returncode, [
        " ".join(filter(None, json.loads(line).values())) for line in done.stdout.splitlines()
    ]
