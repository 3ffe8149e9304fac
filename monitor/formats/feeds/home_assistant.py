"""Home Assistant's MQTT discovery messages, for the stations and for the last event.

Messages are returned as a map from a topic, relative to the discovery prefix, to a payload that is
to be retained. Publishing an empty payload to such a topic removes the entity.
"""

import json
import re
from typing import Any, get_args

from monitor import __version__
from monitor.messages import Event, HealthState

Retained = dict[str, str]

# How long Home Assistant shows a trigger as on, since no message marks a trigger's end. This is
# about how long a local earthquake shakes.
_TRIGGER_SHOWN_S = 10
_EVENT_FIELDS = {
    *("id", "state", "time", "latitude", "longitude", "depth_km", "place", "magnitude"),
    *("magnitude_type", "magnitude_is_lower_bound", "max_intensity", "station_count"),
}


class Discovery:
    """Builds the discovery messages of the daemon `instance`, which publishes under `prefix`."""

    def __init__(self, prefix: str, discovery_prefix: str, instance: str) -> None:
        self._prefix, self._discovery_prefix, self._instance = prefix, discovery_prefix, instance
        self._node = _slug(prefix)
        self._event_topic = f"sensor/{self._node}/{_slug(instance)}_last_event/state"

    def of_station(self, station: str) -> Retained:
        path = station.replace(".", "/")
        state = {
            "name": "State",
            "state_topic": f"{self._prefix}/health/{path}",
            "value_template": "{{ value_json.state }}",
            "device_class": "enum",
            "options": get_args(HealthState),
            "json_attributes_topic": f"{self._prefix}/health/{path}",
            "json_attributes_template": "{{ {'reason': value_json.reason} | tojson }}",
        }
        is_off = "value_json.state == 'retracted' or value_json.late"
        trigger = {
            "name": "Trigger",
            "state_topic": f"{self._prefix}/trigger/{path}",
            "value_template": f"{{{{ 'OFF' if {is_off} else 'ON' }}}}",
            "device_class": "vibration",
            "off_delay": _TRIGGER_SHOWN_S,
        }
        device = _slug(station), station, "Seismic station"
        return self._entity("sensor", "state", device, state) | self._entity(
            "binary_sensor", "trigger", device, trigger
        )

    def of_last_event(self) -> Retained:
        topic = f"{self._discovery_prefix}/{self._event_topic}"
        device = _slug(self._instance), f"onsetd {self._instance}", "Earthquake monitor"
        sensors: dict[str, dict[str, Any]] = {
            "magnitude": {"json_attributes_topic": topic, "suggested_display_precision": 1},
            "place": {},
            "time": {"device_class": "timestamp"},
        }
        found: Retained = {}
        for field, more in sensors.items():
            template = f"{{{{ value_json.{field} }}}}"
            own = {"name": f"Last event {field}", "state_topic": topic, "value_template": template}
            found |= self._entity("sensor", f"last_event_{field}", device, own | more)
        return found

    def last_event(self, event: Event | None) -> Retained:
        """Return the retained state message that the "last event" sensors read.

        The ordinary event messages cannot serve, because each event has its own topic and is not
        retained.
        """
        fields = event.model_dump(mode="json", include=_EVENT_FIELDS) if event else None
        return {self._event_topic: json.dumps(fields or dict.fromkeys(sorted(_EVENT_FIELDS)))}

    def _entity(
        self, component: str, kind: str, device: tuple[str, str, str], own: dict[str, Any]
    ) -> Retained:
        key, name, model = device
        config = own | {
            "unique_id": f"{self._node}_{key}_{kind}",
            "device": {"identifiers": [f"{self._node}_{key}"], "name": name, "model": model},
            "origin": {"name": "onsetd", "sw_version": __version__},
            "availability_topic": f"{self._prefix}/status/{self._instance}",
            "availability_template": "{{ value_json.state }}",
        }
        return {f"{component}/{self._node}/{key}_{kind}/config": json.dumps(config)}


def _slug(name: str) -> str:
    """Replace with an underscore each character that a discovery topic does not allow."""
    return re.sub(r"[^A-Za-z0-9_-]", "_", name)
