"""Settings of the alert rules."""

from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import SecretStr, model_validator

from monitor.config.base import Name, Section, StreamPattern, setting


class AlertSite(Section):
    """A place for which alerts give the distance, the S arrival and the expected intensity."""

    name: str = setting(..., "As it should appear", max_length=100)
    latitude: float = setting(..., "Degrees north", ge=-90, le=90)
    longitude: float = setting(..., "Degrees east", ge=-180, le=360)


class AlertSettings(Section):
    """An alert rule, all of whose conditions must hold. Repeat the section for each rule."""

    name: Name = setting(..., "The last part of the topic")
    min_magnitude: float | None = setting(None, "Least magnitude")
    corroborated: bool = setting(
        True,
        "Go by a provisional event's `corroborated_magnitude`, and by as much of a station's "
        "intensity as its neighbours bear out",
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
    min_intensity: float | None = setting(
        None,
        "Least intensity expected at any `site`; with none, at the place or else anywhere",
        ge=2,
        le=10,
    )
    streams: tuple[StreamPattern, ...] = setting(("*.*.*.*",), "The streams whose shaking counts")
    site: tuple[AlertSite, ...] = setting((), "Places to report on")
    webhook: SecretStr | None = setting(
        None, "An http:// or https:// address to POST each alert to"
    )
    secret: SecretStr | None = setting(None, "Key of the webhook's HMAC-SHA256 signature")
    command: tuple[str, ...] = setting((), "Program and arguments to run for an alert")
    command_on: tuple[Literal["issued", "updated", "cancelled", "late", "test"], ...] = setting(
        ("issued",),
        "The states that run the command. With `late` or `test`, such alerts run it too",
        min_length=1,
    )
    notify: tuple[SecretStr, ...] = setting((), "Apprise addresses of people to tell")
    timeout_s: float = setting(5.0, "Time limit of one webhook request, or of the command", gt=0)
    retries: int = setting(
        5, "Further attempts at the webhook or an address, each after twice the wait", ge=0, le=12
    )
    expire_after_s: float = setting(
        3600.0, "An alert that has waited this long for a receiver is given up", gt=0
    )

    @property
    def is_about_shaking(self) -> bool:
        return bool(self.min_pga_m_s2 or self.min_pgv_m_s)

    @property
    def is_about_events(self) -> bool:
        return self._has_event_conditions or bool(self.min_intensity) or not self.is_about_shaking

    @property
    def is_only_about_intensity(self) -> bool:
        """Whether `min_intensity` is the only condition, so that shaking alone can meet it."""
        return bool(self.min_intensity) and not (
            self._has_event_conditions or self.is_about_shaking
        )

    @property
    def _has_event_conditions(self) -> bool:
        conditions = self.min_magnitude, self.min_stations, self.latitude
        return any(value is not None for value in conditions) or bool(self.methods or self.region)

    @property
    def forecasts(self) -> bool:
        """Whether the rule estimates intensities, and so needs those that stations measure."""
        return bool(self.site or self.min_intensity)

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
