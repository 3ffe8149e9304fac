"""`onsetd depth`: takes a table of depth-phase delays, and prints each event's depth."""

from pathlib import Path

import click

from monitor.cli import options


@click.command()
@click.argument("readings", type=options.PATH)
@options.config_option
@options.with_settings("model")
@options.jsonl
def depth(read_settings: options.ReadSettings, readings: Path, jsonl: bool) -> None:
    """Find depths from the delays of pP and its kin after P.

    READINGS is a table of event, distance_km, delay_after_p_s and, if not pP, phase. An empty delay
    says that the phase was not seen at that distance.
    """
    from monitor.cli.output import print_rows
    from monitor.earth.rays import Rays
    from monitor.formats.depth_readings import read_depth_readings
    from monitor.formats.velocity_models import load_model
    from monitor.network.location.depth_phases import depth_from_readings

    model = read_settings().model
    rays, rows = Rays(load_model(model.name), model.flat), []
    for event, own in read_depth_readings(readings).items():
        found = depth_from_readings(rays, own)
        rows.append(
            {"event": event, "depth_km": found.depth_km, "depth_error_km": round(found.error_km, 1)}
        )
    print_rows(rows, jsonl)
