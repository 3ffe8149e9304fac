"""Settings of the broker, the HTTP port, health, what is kept on disk, and alerts."""

from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import unquote, urlsplit

from pydantic import SecretStr, field_validator, model_validator

from monitor.config.base import Address, Name, Section, StreamPattern, setting, split_address

MQTT_PORT, MQTT_TLS_PORT, HTTP_PORT = 1883, 8883, 8320


class MqttSettings(Section):
    """The broker."""

    url: str | None = setting(
        None,
        "mqtt://HOST:PORT, or mqtts:// for TLS, which is also meant by a bare HOST with `ca_file` "
        "or `cert_file`. Without it the embedded broker starts",
    )
    username: str | None = setting(None, "For a broker that asks for one")
    password: SecretStr | None = setting(None, "Goes with `username`")
    ca_file: Path | None = setting(None, "Certificates to trust instead of the system's")
    cert_file: Path | None = setting(None, "A client certificate, for a broker that asks for one")
    key_file: Path | None = setting(None, "Its private key, if that is a separate file")
    prefix: str = setting("onsetd/v1", "Start of every topic", pattern=r"^[\w.-]+(/[\w.-]+)*$")
    keepalive_s: int = setting(10, "The broker sends the will after 1.5 times this", ge=1, le=3600)
    embedded_port: int = setting(
        MQTT_PORT, "Of the embedded broker; 0 takes a free one", ge=0, le=65535
    )
    embedded_mosquitto: bool = setting(True, "Run Mosquitto as that broker, if it is installed")
    outbox_mb: float = setting(64.0, "Messages kept while the broker is away", gt=0, le=4096)

    @model_validator(mode="before")
    @classmethod
    def _take_login_from_url(cls, values: Any) -> Any:
        """So that the URL can be shown."""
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
        """A warning, if they are given and the link is plain text all the same."""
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
    """The page, metrics, health checks and the FDSN services."""

    address: Address = setting("127.0.0.1:8320", "HOST:PORT to listen on; port 0 takes a free one")
    token: SecretStr | None = setting(None, "If set, all but /healthz and /readyz need it")
    allowed_hosts: tuple[str, ...] = setting(
        (),
        "The names by which it may be reached, with * allowed, beside localhost and IP addresses. "
        "Left empty, any name is served",
    )
    station_metrics: bool = setting(True, "Metrics labelled by station; turn off for thousands")
    max_download_mb: float = setting(
        100.0, "The most that one dataselect request may ask for", gt=0
    )

    @property
    def host_and_port(self) -> tuple[str, int]:
        return split_address(self.address, HTTP_PORT)


class HealthSettings(Section):
    """When a station counts as unwell."""

    max_latency_s: float = setting(10.0, "Data that takes longer to come is late", gt=0)
    min_availability: float = setting(
        0.98, "With less of the last ten minutes' data it is gappy", ge=0, le=1
    )
    max_false_triggers_per_hour: int = setting(10, "With more retractions it is noisy", ge=0)
    interval_s: float = setting(60.0, "Repeat an unchanged health message this often", gt=0)


class RecorderSettings(Section):
    """Start and stop signals for recorders, and the built-in recorder."""

    start_on: Literal["trigger", "confirmation", "coincidence", "event", "never"] = setting(
        "trigger", "What starts a recording"
    )
    coincidence_count: int = setting(3, "For `coincidence`: how many stations must trigger", ge=1)
    coincidence_window_s: float = setting(10.0, "For `coincidence`: within how long", gt=0, le=120)
    coincidence_streams: tuple[StreamPattern, ...] = setting(
        ("*.*.*.*",), "For `coincidence`: the stations that count, and that are all started"
    )
    event_radius_km: float = setting(200.0, "For `event`: start the stations this near", gt=0)
    min_pga_m_s2: float = setting(
        0.02,
        "Acceleration that counts as a confirmed trigger; by default about the least felt",
        gt=0,
    )
    min_pgv_m_s: float = setting(0.001, "The same for velocity", gt=0)
    pre_event_s: float = setting(30.0, "Data to keep before the onset", ge=0, le=600)
    post_event_s: float = setting(20.0, "Data to keep after the coda has decayed", ge=0, le=3600)
    max_length_s: float = setting(300.0, "Longest recording, from the onset", gt=0, le=3600)
    lease_s: float = setting(30.0, "A start expires after this long unless it is renewed", ge=3)
    command: tuple[str, ...] = setting((), "Program and arguments to run on each start and stop")
    command_timeout_s: float = setting(10.0, "The command is killed after this long", gt=0)
    write_files: bool = setting(True, "Write miniSEED below `data_dir`")
    keep_retracted: bool = setting(False, "Also keep the files of retracted triggers")
    max_age_days: float = setting(90.0, "Delete files written longer ago than this", gt=0)
    max_size_mb: float = setting(2000.0, "Delete the oldest files to stay under this", gt=0)


class ContinuousSettings(Section):
    """The continuous archive, which also gives the helicorders and the noise plots."""

    enabled: bool = setting(False, "Keep every record in an SDS tree below `data_dir`")
    streams: tuple[StreamPattern, ...] = setting(("*.*.*.*",), "The streams to keep")
    max_age_days: float = setting(31.0, "Delete day files last written longer ago than this", gt=0)
    max_size_mb: float = setting(10_000.0, "Delete the oldest day files to stay under this", gt=0)
    min_free_mb: float = setting(
        200.0, "Pause while less of the disk is free, so that events can still be stored", ge=0
    )


class AlertSite(Section):
    """A place for which alerts give the distance and the S arrival."""

    name: str = setting(..., "As it should appear", max_length=100)
    latitude: float = setting(..., "Degrees north", ge=-90, le=90)
    longitude: float = setting(..., "Degrees east", ge=-180, le=360)


class AlertSettings(Section):
    """An alert rule. All the conditions that it gives must hold. Repeat the section for each."""

    name: Name = setting(..., "The last part of the topic")
    min_magnitude: float | None = setting(None, "Least magnitude")
    corroborated: bool = setting(
        True, "Hold a provisional event to `min_magnitude` by its `corroborated_magnitude`"
    )
    min_stations: int | None = setting(None, "Least number of stations in the location", ge=1)
    methods: tuple[Literal["single-station", "three-station", "network"], ...] = setting(
        (), "Location methods that count; by default all"
    )
    latitude: float | None = setting(
        None, "With `longitude`: the place to measure from", ge=-90, le=90
    )
    longitude: float | None = setting(None, "Degrees east", ge=-180, le=360)
    region: tuple[tuple[float, float], ...] = setting(
        (), "Or the corners of a region, each as [latitude, longitude]"
    )
    max_distance_km: float | None = setting(None, "From the place, or outside the region", ge=0)
    min_pga_m_s2: float | None = setting(
        None, "Alert when a station's acceleration reaches this", gt=0
    )
    min_pgv_m_s: float | None = setting(None, "Alert when a station's velocity reaches this", gt=0)
    streams: tuple[StreamPattern, ...] = setting(("*.*.*.*",), "The streams whose shaking counts")
    site: tuple[AlertSite, ...] = setting((), "Places to report on")
    webhook: SecretStr | None = setting(
        None, "An http:// or https:// address to POST each alert to"
    )
    secret: SecretStr | None = setting(None, "Key of the webhook's HMAC-SHA256 signature")
    command: tuple[str, ...] = setting((), "Program and arguments to run for each alert")
    timeout_s: float = setting(5.0, "Time limit of one webhook request, or of the command", gt=0)
    retries: int = setting(
        5, "Further attempts at the webhook, each after twice the wait", ge=0, le=12
    )
    expire_after_s: float = setting(
        3600.0, "An alert that has waited this long for the webhook or command is given up", gt=0
    )

    @property
    def is_about_shaking(self) -> bool:
        return bool(self.min_pga_m_s2 or self.min_pgv_m_s)

    @property
    def is_about_events(self) -> bool:
        conditions = self.min_magnitude, self.min_stations, self.latitude
        given = any(value is not None for value in conditions) or self.methods or self.region
        return bool(given) or not self.is_about_shaking

    @model_validator(mode="after")
    def _check(self) -> Self:
        place = self.latitude is not None, self.longitude is not None
        if any(place) and (not all(place) or self.max_distance_km is None or self.region):
            raise ValueError("a place needs latitude, longitude and max_distance_km, and no region")
        if self.max_distance_km is not None and not (any(place) or self.region):
            raise ValueError("max_distance_km needs latitude and longitude, or a region")
        if self.region and (len(self.region) < 3 or any(abs(c[0]) > 90 for c in self.region)):
            raise ValueError("a region needs at least three corners, each [latitude, longitude]")
        if self.webhook:
            parts = urlsplit(self.webhook.get_secret_value())
            if parts.scheme not in ("http", "https") or not parts.hostname:
                raise ValueError("webhook must be an http:// or https:// address")
        return self
