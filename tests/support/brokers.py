"""Settings that make Mosquitto refuse things, and a look at what it retains."""

import json
from pathlib import Path

import paho.mqtt.publish
import trustme

from tests.support.programs import require
from tools.harness.mosquitto import subscribed

OPEN = "allow_anonymous true"


def acl(folder, *rules):
    """For anonymous clients, as `read onsetd/v1/#`. The user `reader` may read everything."""
    lines = [*(f"topic {rule}" for rule in rules), "user reader", "topic read #", ""]
    (folder / "acl").write_text("\n".join(lines))
    return OPEN, f"acl_file {folder / 'acl'}"


def as_reader(client):
    client.username_pw_set("reader")


def refusing_subscriptions(folder):
    """An ACL file never refuses one outright, but this plug-in does."""
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    require(plugin, "Mosquitto's dynamic security plug-in is not installed")
    access = {"publishClientSend": True, "publishClientReceive": True, "subscribe": False}
    (folder / "security.json").write_text(json.dumps({"defaultACLAccess": access}))
    return OPEN, f"plugin {plugin}", f"plugin_opt_config_file {folder / 'security.json'}"


def tls(folder, *more):
    """It writes ca.pem, and client.pem with a certificate and its key."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    for name in ("server", "client"):
        pem = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
        pem.write_to_path(folder / f"{name}.pem")
    own = [f"{kind}file {folder / 'server.pem'}" for kind in ("cert", "key")]
    return OPEN, f"cafile {folder / 'ca.pem'}", *own, *more


def publish(port, topic, payload, retain=False):
    paho.mqtt.publish.single(f"onsetd/v1/{topic}", payload, 1, retain, "127.0.0.1", port)


def retained(port, kind):
    """The broker sends a new subscriber all that it retains before anything live."""
    with subscribed(port) as newcomer:
        publish(port, "mark", '{"type": "mark"}')
        newcomer.expect("mark")
    return newcomer.of(kind, was_retained=True)
