"""The `onsetd depth` command, which finds source depths from a table of depth-phase delays."""

from pathlib import Path

import click

from monitor.cli import options


@click.command()
@click.argument("readings", type=options.PATH)
@options.config_option
@options.with_settings("model")
@options.jsonl
def depth(read_settings: options.ReadSettings, readings: Path, jsonl: bool) -> None:
    """Find source depths from the delays of depth phases after P.

    READINGS is a table with the columns event, distance_km, delay_after_p_s and, for phases other
    than pP, phase. An empty delay means that the phase was not seen at that distance.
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
