"""Settings of the live data sources: SeedLink servers and Raspberry Shake datacasts."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import IPvAnyAddress, SecretStr, model_validator

from monitor.config.base import (
    Address,
    Section,
    StationCode,
    StreamPattern,
    setting,
    split_address,
    written_as,
)

SEEDLINK_PORT = 18000
SEEDLINK_TLS_PORT = 18500
DATACAST_PORT = 8888

_Location = Annotated[str, written_as("[A-Z0-9]{0,8}", "may be up to 8 capital letters or digits")]


class SeedLinkSettings(Section):
    """A SeedLink server. Repeat the section for each one."""

    address: Address = setting(
        ..., "The server's HOST:PORT. The port defaults to 18000, or to 18500 with TLS"
    )
    streams: tuple[StreamPattern, ...] = setting(
        ("*.*.*.*",),
        "NET.STA.LOC.CHA patterns of the streams to request, with * and ? as wildcards",
        min_length=1,
    )
    protocol: int | None = setting(
        None, "Force SeedLink version 3 or 4, instead of negotiating it", ge=3, le=4
    )
    tls: bool | None = setting(
        None, "Whether to use TLS. By default it is used only on port 18500 or with `ca_file`"
    )
    ca_file: Path | None = setting(None, "File of CA certificates to trust instead of the system's")
    username: str | None = setting(None, "User name, if the server requires a login (SeedLink 4)")
    password: SecretStr | None = setting(None, "Password for `username`")
    token: SecretStr | None = setting(
        None, "A JSON Web Token to log in with, instead of a password"
    )
    backfill_s: float = setting(
        10.0,
        "Length of past data to request at start-up, so that the trigger warms up at once",
        ge=0,
    )
    keepalive_s: float = setting(5.0, "Ping the server after this much silence", gt=0)
    timeout_s: float = setting(
        15.0, "Time limit for connecting, and for each reply from the server", gt=0
    )
    retry_s: float = setting(5.0, "Longest wait between attempts to connect", gt=0)
    relist_s: float = setting(
        30.0,
        "How often to read the server's stream list again, if wildcards are expanded from it",
        gt=0,
    )
    fast_ping_s: float | None = setting(
        None,
        "Ping this often, such as 0.05, to wake a ringserver that would sleep for 1 s. "
        "Use it only on a server of your own",
        ge=0.01,
        le=1,
    )

    @property
    def host_and_port(self) -> tuple[str, int]:
        is_tls = self.ca_file is not None if self.tls is None else self.tls
        return split_address(self.address, SEEDLINK_TLS_PORT if is_tls else SEEDLINK_PORT)

    @property
    def uses_tls(self) -> bool:
        if self.tls is None:
            return self.ca_file is not None or self.host_and_port[1] == SEEDLINK_TLS_PORT
        return self.tls

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.username is None) != (self.password is None):
            raise ValueError("give both username and password, or neither")
        secrets = [secret.get_secret_value() for secret in (self.password, self.token) if secret]
        if any(letter.isspace() for word in (self.username or "", *secrets) for letter in word):
            raise ValueError("SeedLink allows no spaces in a user name, password or token")
        if self.keepalive_s >= self.timeout_s:
            raise ValueError("keepalive_s must be less than timeout_s")
        return self


class DatacastSettings(Section):
    """A Raspberry Shake that sends its UDP datacast here. Repeat the section for each one."""

    station: StationCode = setting(..., "The Shake's station code as NET.STA, such as AM.R1234")
    sender: IPvAnyAddress = setting(..., "The Shake's IP address; other senders are ignored")
    listen: Address = setting(
        "127.0.0.1:8888",
        "HOST:PORT on which to receive. A Shake elsewhere on the network needs 0.0.0.0:8888",
    )
    location: _Location = setting("00", "Location code to give the Shake's streams")
    rate_hz: float | None = setting(None, "Sample rate; by default it is measured", gt=0, le=1000)

    @property
    def host_and_port(self) -> tuple[str, int]:
        return split_address(self.listen, DATACAST_PORT)
