"""How the simulator's SeedLink server behaves: whom it imitates, and what it refuses."""

from dataclasses import dataclass
from typing import Literal

Imitated = Literal["ringserver-4.4", "ringserver-4.5", "seiscomp"]


@dataclass
class ServerBehaviour:
    """The defaults are those of a full server that follows the specification."""

    version: int = 4
    # "USERPASS name password" or "JWT token". With it, a client sees nothing before it logs in.
    login: str | None = None
    refused_commands: frozenset[str] = frozenset()
    refuses_unknown_stations: bool = False
    station_wildcards: bool = True
    station_limit: int = 100_000
    imitates: Imitated | None = None
    # SeisComP's setting. Without it the server knows no times, and finds no backlog by one.
    stream_check: bool = True
    # Each station is listed again, with streams that are not miniSEED or have no usable code.
    lists_odd_streams: bool = False

    @property
    def ringserver_release(self) -> str | None:
        """The release that it imitates. With only version 3, that is one from before 4.0."""
        release = {"ringserver-4.4": "4.4.1", "ringserver-4.5": "4.5.3"}.get(self.imitates or "")
        return release and (release if self.version == 4 else "2020.075")
