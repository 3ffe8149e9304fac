"""The settings of onsetd, as a tree of pydantic models.

Every setting has a description, which appears in the manual and in the output of `onsetd config`.
Unknown names are refused.
"""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from monitor.config.alerts import AlertSettings
from monitor.config.base import Name, Section, setting, written_as
from monitor.config.loading import apply_assignments, apply_environment, assign, read_tree, validate
from monitor.config.outputs import (
    ContinuousSettings,
    HealthSettings,
    HttpSettings,
    MqttSettings,
    RecorderSettings,
    ReportSettings,
)
from monitor.config.processing import (
    CalibrationSettings,
    MagnitudeSettings,
    ModelSettings,
    NetworkSettings,
    PickerSettings,
    TriggerSettings,
)
from monitor.config.sources import DatacastSettings, SeedLinkSettings
from monitor.errors import OnsetdError

_Shard = Annotated[str, written_as(r"\d+/\d+", "must be two numbers with a slash, such as 1/4")]
_Agency = Annotated[
    str,
    written_as(
        r"[A-Za-z0-9][A-Za-z0-9 ._-]{0,63}", "must be up to 64 letters and digits, such as NNSN"
    ),
]


class Settings(Section):
    inventory: tuple[str, ...] = setting(
        (), "Files or folders of station metadata, or addresses of FDSN station services"
    )
    data_dir: Path | None = setting(
        None,
        "Folder for the archive, recordings, outbox and saved state. Without it nothing is stored",
    )
    clock: Literal["host", "data"] = setting(
        "host",
        "Whether the current time comes from the host's clock or from the data. Use `data` for "
        "old or sped-up playback",
    )
    mark_as_test: bool = setting(
        False, "Mark every alert as a test, as the `data` clock, `replay` and the demo do"
    )
    drill: bool = setting(
        False,
        "Mark every alert as a test, but publish it on the real topics and run the rules' commands",
    )
    late_after_s: float = setting(
        30.0,
        "A message is marked late if it is sent this long after its data, and a new alert if it "
        "is issued this long after the shaking",
        gt=0,
    )
    instance: Name | None = setting(
        None,
        "This daemon's name on the broker. By default it is the host name, with the role and shard",
    )
    agency: _Agency = setting(
        "onsetd", "Your institution's code, which the exports and the event service name"
    )
    role: Literal["all", "pick", "locate"] = setting(
        "all",
        "The stages that this daemon runs: `pick` is the station stage, and `locate` the network "
        "stage",
    )
    shard: _Shard = setting(
        "1/1", "Written I/N: split the stations into N shares, and pick only those of share I"
    )
    seedlink: tuple[SeedLinkSettings, ...] = setting((), "SeedLink servers")
    datacast: tuple[DatacastSettings, ...] = setting((), "Raspberry Shake datacasts")
    trigger: TriggerSettings = setting(TriggerSettings(), "The trigger")
    picker: PickerSettings = setting(PickerSettings(), "Picks and amplitudes")
    model: ModelSettings = setting(ModelSettings(), "The velocity model")
    network: NetworkSettings = setting(NetworkSettings(), "Association and location")
    magnitude: MagnitudeSettings = setting(MagnitudeSettings(), "The distance term of ML")
    calibration: CalibrationSettings = setting(
        CalibrationSettings(), "Station corrections and faults"
    )
    mqtt: MqttSettings = setting(MqttSettings(), "The broker")
    http: HttpSettings = setting(HttpSettings(), "The HTTP port")
    health: HealthSettings = setting(HealthSettings(), "Station health")
    report: ReportSettings = setting(ReportSettings(), "Scheduled reports")
    recorder: RecorderSettings = setting(RecorderSettings(), "Recorder control")
    continuous: ContinuousSettings = setting(ContinuousSettings(), "The continuous archive")
    alert: tuple[AlertSettings, ...] = setting((), "Alert rules")

    @property
    def shard_numbers(self) -> tuple[int, int]:
        number, count = self.shard.split("/")
        return int(number), int(count)

    @property
    def is_test(self) -> bool:
        return self.mark_as_test or self.drill or self.clock == "data"

    @property
    def continuous_dir(self) -> Path | None:
        """The data folder if this daemon keeps a continuous archive in it, and otherwise None."""
        return self.data_dir if self.continuous.enabled and self.role != "locate" else None

    def check_continuous(self) -> None:
        """Raise OnsetdError if the continuous archive is enabled without a data folder.

        Only the commands that write that archive need this check.
        """
        if self.continuous.enabled and self.data_dir is None and self.role != "locate":
            raise OnsetdError("continuous.enabled needs a folder: give --data, or set data_dir")

    @model_validator(mode="after")
    def _check(self) -> Self:
        number, count = self.shard_numbers
        # Kubernetes numbers the pods of a StatefulSet from 0, while people count from 1, so 0/N is
        # accepted as another name for N/N.
        if not 0 <= number <= count > 0:
            raise ValueError(f"shard {self.shard}: in I/N, I runs from 1 to N")
        names = [rule.name for rule in self.alert]
        if twice := {name for name in names if names.count(name) > 1}:
            raise ValueError(f"two alert rules are named {min(twice)}")
        return self


def load_settings(
    path: Path | None = None,
    flags: Mapping[str, Any] | None = None,
    assignments: Iterable[str] = (),
) -> Settings:
    """Return the validated settings, merged from all their sources.

    Each source overrides those before it: the file at `path`, the environment, `flags` (keyed by
    dotted setting name), and the `assignments` of `--set`.
    """
    tree = read_tree(path) if path else {}
    flags = {key: value for key, value in (flags or {}).items() if value not in (None, (), [])}
    # Servers named on the command line replace the file's, and still get their secrets from the
    # environment.
    if "seedlink" in flags:
        tree["seedlink"] = flags.pop("seedlink")
    plain = [
        name
        for name, field in Settings.model_fields.items()
        if not isinstance(field.default, Section)
    ]
    apply_environment(tree, os.environ, plain)
    for key, value in flags.items():
        assign(tree, key, value)
    apply_assignments(tree, assignments)
    return validate(Settings, tree, path or "")
