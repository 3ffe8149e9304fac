"""Options of the simulator's SeedLink server: which server it imitates, and what it refuses."""

from dataclasses import dataclass
from typing import Literal

Imitated = Literal["ringserver-4.4", "ringserver-4.5", "seiscomp"]


@dataclass
class ServerBehaviour:
    """The server's options. By default it has every feature and follows the specification."""

    version: int = 4
    # The login to require, as "USERPASS name password" or "JWT token". If it is set, a client gets
    # no data before it logs in.
    login: str | None = None
    refused_commands: frozenset[str] = frozenset()
    refuses_unknown_stations: bool = False
    station_wildcards: bool = True
    station_limit: int = 100_000
    imitates: Imitated | None = None
    # SeisComP's `stream_check` setting. When it is off, the server does not know its records'
    # times, so a request by time finds no past data.
    stream_check: bool = True
    # List each station twice in INFO, adding streams that are not miniSEED or have no usable code.
    lists_odd_streams: bool = False

    @property
    def ringserver_release(self) -> str | None:
        """The imitated ringserver release, or None. With `version` 3 it is one from before 4.0."""
        release = {"ringserver-4.4": "4.4.1", "ringserver-4.5": "4.5.3"}.get(self.imitates or "")
        return release and (release if self.version == 4 else "2020.075")
