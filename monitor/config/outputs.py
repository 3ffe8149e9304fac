"""Settings of the MQTT broker, the HTTP server, station health, reports and waveform storage."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import unquote

from pydantic import SecretStr, field_validator, model_validator

from monitor.config.base import Address, Section, StreamPattern, setting, split_address, written_as

MQTT_PORT, MQTT_TLS_PORT, HTTP_PORT = 1883, 8883, 8320

_TILE_ORIGIN = re.compile(r"(https?://(\{s\}\.)?[A-Za-z0-9.-]+(:\d+)?)/")
_TopicPrefix = Annotated[
    str,
    written_as(
        r"[\w.-]+(/[\w.-]+)*",
        "must be words of letters, digits, '.', '_' and '-', with single slashes only between them",
    ),
]
_PageAddress = Annotated[
    str,
    written_as(
        r"https?://[^\s/?#@]+(/[^\s?#]*)?",
        "must begin with http:// or https://, and hold no login, space, '?' or '#'",
    ),
]


class MqttSettings(Section):
    """The MQTT broker to which messages are published."""

    url: str | None = setting(
        None,
        "The broker's address: mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS. A bare HOST uses "
        "TLS if `ca_file` or `cert_file` is set. Without an address, the embedded broker starts",
    )
    username: str | None = setting(None, "User name, if the broker requires a login")
    password: SecretStr | None = setting(None, "Password for `username`")
    ca_file: Path | None = setting(None, "File of CA certificates to trust instead of the system's")
    cert_file: Path | None = setting(None, "Client certificate, if the broker requires one")
    key_file: Path | None = setting(
        None, "Private key of the client certificate, if it is in a separate file"
    )
    prefix: _TopicPrefix = setting("onsetd/v1", "Prefix of every topic")
    keepalive_s: int = setting(
        10,
        "MQTT keep-alive interval. After 1.5 times this much silence, the broker publishes the "
        "daemon's `offline` status",
        ge=1,
        le=3600,
    )
    embedded_port: int = setting(
        MQTT_PORT, "Port of the embedded broker; 0 chooses a free one", ge=0, le=65535
    )
    embedded_mosquitto: bool = setting(
        True, "Use Mosquitto as the embedded broker, if it is installed"
    )
    home_assistant: bool = setting(False, "Publish discovery messages for Home Assistant")
    home_assistant_prefix: _TopicPrefix = setting(
        "homeassistant", "Home Assistant's discovery prefix"
    )
    outbox_mb: float = setting(
        64.0,
        "Size limit of the outbox, which holds messages while the broker cannot be reached",
        gt=0,
        le=4096,
    )

    @model_validator(mode="before")
    @classmethod
    def _take_login_from_url(cls, values: Any) -> Any:
        """Move a login from the URL to `username` and `password`, so the URL is safe to show."""
        url = values.get("url") if isinstance(values, dict) else None
        if not isinstance(url, str) or "@" not in url:
            return values
        scheme, separator, rest = url.rpartition("://")
        login, _, address = rest.rpartition("@")
        username, _, password = login.partition(":")
        found = {"username": unquote(username), "password": unquote(password) or None}
        return {**found, **values, "url": scheme + separator + address}

    @model_validator(mode="before")
    @classmethod
    def _use_tls_with_certificates(cls, values: Any) -> Any:
        url = values.get("url") if isinstance(values, dict) else None
        is_bare = isinstance(url, str) and "://" not in url
        if is_bare and (values.get("ca_file") or values.get("cert_file")):
            return {**values, "url": f"mqtts://{url}"}
        return values

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        if url is None:
            return None
        scheme, _, address = url.rstrip("/").rpartition("://")
        if scheme not in ("", "mqtt", "mqtts"):
            raise ValueError("it must begin with mqtt:// or mqtts://")
        split_address(address, 0)
        return f"{scheme or 'mqtt'}://{address}"

    @property
    def broker_name(self) -> str:
        return self.url or "mqtt://{}:{}".format(*self.host_and_port)

    @property
    def unused_certificates(self) -> str | None:
        """A warning if certificates are configured but the URL does not use TLS, or else None."""
        if self.url and not self.uses_tls and (self.ca_file or self.cert_file):
            return f"{self.url} is plain text; write mqtts:// to use mqtt.ca_file or cert_file"
        return None

    @property
    def uses_tls(self) -> bool:
        return bool(self.url and self.url.startswith("mqtts:"))

    @property
    def host_and_port(self) -> tuple[str, int]:
        if self.url is None:
            return "127.0.0.1", self.embedded_port
        return split_address(
            self.url.partition("://")[2], MQTT_TLS_PORT if self.uses_tls else MQTT_PORT
        )


class HttpSettings(Section):
    """The HTTP server for the web page, feeds, metrics, health checks and FDSN services."""

    address: Address = setting(
        "127.0.0.1:8320", "HOST:PORT to listen on; port 0 chooses a free one"
    )
    token: SecretStr | None = setting(
        None, "Access token. If it is set, every path except /healthz and /readyz requires it"
    )
    review_token: SecretStr | None = setting(
        None, "Token that a reviewer gives to change events. Without it, nothing can be written"
    )
    allowed_hosts: tuple[str, ...] = setting(
        (),
        "Further host names by which the server may be reached, with * as a wildcard. Localhost, "
        "IP addresses, this host's names and the host of `public_url` always work",
    )
    station_metrics: bool = setting(
        True, "Export metrics for each station. Turn this off if there are thousands of stations"
    )
    max_download_mb: float = setting(
        100.0, "The most data that one FDSN dataselect request may ask for", gt=0
    )
    public_url: _PageAddress | None = setting(
        None, "The web page's address behind a proxy, used for the links in feeds and notifications"
    )
    map_tiles: str | None = setting(
        None, "URL template of map tiles, with {z}, {x} and {y}. Viewers' browsers fetch the tiles"
    )
    map_credit: str = setting(
        "", "Attribution text that the provider of `map_tiles` requires", max_length=200
    )

    @field_validator("review_token")
    @classmethod
    def _check_review_token(cls, token: SecretStr | None) -> SecretStr | None:
        if token is not None and not re.fullmatch("[!-~]+", token.get_secret_value()):
            raise ValueError("it may hold only ASCII letters, digits and punctuation")
        return token

    @field_validator("map_tiles")
    @classmethod
    def _check_tiles(cls, template: str | None) -> str | None:
        if template is not None:
            names = set(re.findall(r"\{([^}]*)\}", template)) - {"s", "r"}
            if not _TILE_ORIGIN.match(template) or names not in ({*"zxy"}, {"z", "x", "-y"}):
                raise ValueError("write it as https://HOST/PATH/{z}/{x}/{y}.png")
        return template

    @property
    def tile_origin(self) -> str | None:
        """The origin of the map tiles, in the form that a Content-Security-Policy header needs."""
        origin = _TILE_ORIGIN.match(self.map_tiles or "")
        return origin[1].replace("{s}", "*") if origin else None

    @property
    def host_and_port(self) -> tuple[str, int]:
        return split_address(self.address, HTTP_PORT)


class HealthSettings(Section):
    """The limits beyond which a station is reported as unhealthy, and how health is reported."""

    max_latency_s: float = setting(
        10.0, "A station is `late` if its data takes longer than this to arrive", gt=0
    )
    min_availability: float = setting(
        0.98,
        "A station is `gappy` if less than this share of the last ten minutes' data arrived",
        ge=0,
        le=1,
    )
    max_false_triggers_per_hour: int = setting(
        10, "A station is `noisy` if more triggers than this were retracted in the last hour", ge=0
    )
    interval_s: float = setting(60.0, "Repeat an unchanged health message this often", gt=0)
    notify: tuple[SecretStr, ...] = setting(
        (), "Apprise addresses to notify when stations go down, or when an alert rule cannot fire"
    )


class ReportSettings(Section):
    """The reports that the daemon sends by itself."""

    notify: tuple[SecretStr, ...] = setting(
        (),
        "Apprise addresses to send the report to. A service that takes no files gets its summary",
    )
    every: Literal["day", "week", "month"] = setting(
        "week", "The period of a report. It is sent just after midnight UTC, on Monday for a week"
    )


class RecorderSettings(Section):
    """Start and stop signals for recorders, and the built-in recorder."""

    start_on: Literal["trigger", "confirmation", "coincidence", "event", "never"] = setting(
        "trigger", "What starts a recording"
    )
    coincidence_count: int = setting(
        3,
        "For `coincidence`: how many stations must trigger. Stations within 350 m of each other "
        "count as one",
        ge=1,
    )
    coincidence_window_s: float = setting(
        10.0, "For `coincidence`: the time within which the stations must trigger", gt=0, le=120
    )
    coincidence_streams: tuple[StreamPattern, ...] = setting(
        ("*.*.*.*",),
        "For `coincidence`: patterns of the stations whose triggers count. A coincidence starts "
        "all of their recorders",
    )
    event_radius_km: float = setting(
        200.0,
        "For `event`: start the recorders of all stations within this distance of the epicentre",
        gt=0,
    )
    min_pga_m_s2: float = setting(
        0.02,
        "Peak ground acceleration that counts as a confirmed trigger. The default is about the "
        "weakest shaking that is felt",
        gt=0,
    )
    min_pgv_m_s: float = setting(
        0.001, "Peak ground velocity that counts as a confirmed trigger", gt=0
    )
    pre_event_s: float = setting(30.0, "Length of data to keep before the onset", ge=0, le=600)
    post_event_s: float = setting(
        20.0, "Length of data to keep after the coda has decayed", ge=0, le=3600
    )
    max_length_s: float = setting(
        300.0, "Greatest length of a recording, measured from the onset", gt=0, le=3600
    )
    lease_s: float = setting(
        30.0, "A `start` message expires after this long unless the daemon renews it", ge=3
    )
    command: tuple[str, ...] = setting((), "Program and arguments to run on each start and stop")
    command_timeout_s: float = setting(10.0, "The command is killed after this long", gt=0)
    write_files: bool = setting(
        True, "Let the built-in recorder write miniSEED files below `data_dir`"
    )
    keep_retracted: bool = setting(False, "Also keep the recordings of retracted triggers")
    max_age_days: float = setting(90.0, "Delete recordings written longer ago than this", gt=0)
    max_size_mb: float = setting(
        2000.0,
        "Delete recordings to keep their total size under this. Those of alerts and of larger "
        "events are deleted last",
        gt=0,
    )

    @property
    def heeds_others(self) -> bool:
        """Whether data from other stations can start a station's recording."""
        return self.start_on in ("coincidence", "event")


class ContinuousSettings(Section):
    """The continuous waveform archive, from which helicorders and noise plots are also drawn."""

    enabled: bool = setting(
        False,
        "Keep every miniSEED record in an SDS (SeisComP Data Structure) tree below `data_dir`",
    )
    streams: tuple[StreamPattern, ...] = setting(("*.*.*.*",), "Patterns of the streams to keep")
    max_age_days: float = setting(31.0, "Delete day files last written longer ago than this", gt=0)
    max_size_mb: float = setting(
        10_000.0, "Delete the oldest day files to keep the archive's size under this", gt=0
    )
    min_free_mb: float = setting(
        200.0,
        "Pause archiving while less disk space than this is free, so that events can still be "
        "stored",
        ge=0,
    )
