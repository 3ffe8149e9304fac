"""Settings of the alert rules."""

from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import SecretStr, model_validator

from monitor.config.base import Name, Section, StreamPattern, setting


class AlertSite(Section):
    """A place for which alerts give the distance, the S arrival and the expected intensity."""

    name: str = setting(..., "The site's name, as it should appear in alerts", max_length=100)
    latitude: float = setting(..., "Degrees north", ge=-90, le=90)
    longitude: float = setting(..., "Degrees east", ge=-180, le=360)


class AlertSettings(Section):
    """An alert rule, all of whose conditions must hold. Repeat the section for each rule."""

    name: Name = setting(..., "The rule's name, which is the last part of its alerts' topic")
    min_magnitude: float | None = setting(None, "Smallest magnitude that raises an alert")
    corroborated: bool = setting(
        True,
        "Judge a provisional event by its `corroborated_magnitude`, and count a station's "
        "intensity only if an event or its neighbours show that an earthquake caused it",
    )
    min_stations: int | None = setting(
        None, "Fewest stations that the event's location must use", ge=1
    )
    methods: tuple[Literal["single-station", "three-station", "network"], ...] = setting(
        (), "Location methods that the rule accepts; by default all"
    )
    latitude: float | None = setting(
        None,
        "Latitude of the point from which `max_distance_km` is measured, in degrees north",
        ge=-90,
        le=90,
    )
    longitude: float | None = setting(
        None,
        "Longitude of the point from which `max_distance_km` is measured, in degrees east",
        ge=-180,
        le=360,
    )
    region: tuple[tuple[float, float], ...] = setting(
        (), "Corners of a polygon to use instead of a point, each as [latitude, longitude]"
    )
    max_distance_km: float | None = setting(
        None,
        "Greatest distance of the epicentre from `latitude` and `longitude`, or outside `region`",
        ge=0,
    )
    min_pga_m_s2: float | None = setting(
        None, "Alert when a station's peak ground acceleration reaches this value", gt=0
    )
    min_pgv_m_s: float | None = setting(
        None, "Alert when a station's peak ground velocity reaches this value", gt=0
    )
    min_intensity: float | None = setting(
        None,
        "Alert when this Modified Mercalli intensity is expected at any `site`. Without sites it "
        "applies at `latitude` and `longitude`, and without those, anywhere",
        ge=2,
        le=10,
    )
    streams: tuple[StreamPattern, ...] = setting(
        ("*.*.*.*",), "Patterns of the streams whose shaking the rule uses"
    )
    site: tuple[AlertSite, ...] = setting(
        (), "Places for which alerts give the distance, the S arrival and the intensity"
    )
    webhook: SecretStr | None = setting(
        None, "An http:// or https:// address to POST each alert to"
    )
    secret: SecretStr | None = setting(None, "Key of the webhook's HMAC-SHA256 signature")
    command: tuple[str, ...] = setting((), "Program and arguments to run for an alert")
    command_on: tuple[Literal["issued", "updated", "cancelled", "late", "test"], ...] = setting(
        ("issued",),
        "The alert states that run the command. Add `late` or `test` to run it for late or test "
        "alerts too",
        min_length=1,
    )
    notify: tuple[SecretStr, ...] = setting((), "Apprise addresses of the people to notify")
    timeout_s: float = setting(5.0, "Time limit of one webhook request, or of the command", gt=0)
    retries: int = setting(
        5,
        "How many times to retry a failed delivery to the webhook or to a `notify` address. The "
        "wait doubles each time",
        ge=0,
        le=12,
    )
    expire_after_s: float = setting(
        3600.0, "Drop an alert that has waited this long to be delivered to a receiver", gt=0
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
