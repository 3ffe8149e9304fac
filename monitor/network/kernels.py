"""The inner loops of location, on the tables of `earth.tables`.

A source is (east, north, depth, origin time). Readings are rows with the columns below.
"""

import numpy as np

from monitor.compiled import Floats, kernel

EAST, NORTH, ELEVATION, WAVE, TIME, ERROR, WEIGHT, SLOT = range(8)
COLUMNS = 8


@kernel
def _travel(
    times: Floats, layout: Floats, wave: int, distance: float, depth: float, elevation: float
) -> tuple[float, float, float]:
    """The travel time, and its growth with distance and with depth."""
    top, depth_step, distance_step = layout[0], layout[1], layout[2]
    below = max(depth - top, 0.0)
    i = min(int(np.sqrt(below) / depth_step), times.shape[1] - 2)
    j = min(int(np.sqrt(distance) / distance_step), times.shape[2] - 2)
    height, width = (2 * i + 1) * depth_step**2, (2 * j + 1) * distance_step**2
    down = (below - (i * depth_step) ** 2) / height
    out = (distance - (j * distance_step) ** 2) / width
    near = times[wave, i, j] + down * (times[wave, i + 1, j] - times[wave, i, j])
    far = times[wave, i, j + 1] + down * (times[wave, i + 1, j + 1] - times[wave, i, j + 1])
    deeper = (1 - out) * (times[wave, i + 1, j] - times[wave, i, j])
    deeper += out * (times[wave, i + 1, j + 1] - times[wave, i, j + 1])
    time, slowness = near + out * (far - near), (far - near) / width
    # The ray goes on straight through the top layer to the station's height: the law of cosines.
    velocity = layout[3 + wave]
    climb = (elevation + top) / velocity
    cosine = np.sqrt(max(1 - (slowness * velocity) ** 2, 0.0))
    return (
        np.sqrt(max(time**2 + 2 * time * climb * cosine + climb**2, 0.0)),
        slowness,
        deeper / height,
    )


@kernel
def predict(
    times: Floats, layout: Floats, source: Floats, covariance: Floats, readings: Floats, out: Floats
) -> None:
    """For each reading: travel time, distance, the variance that the source's own uncertainty
    gives its arrival, and the arrival's four derivatives.
    """
    for n in range(len(readings)):
        east, north = source[0] - readings[n, EAST], source[1] - readings[n, NORTH]
        distance = np.sqrt(east**2 + north**2) + 1e-9
        wave, elevation = int(readings[n, WAVE]), readings[n, ELEVATION]
        time, slowness, vertical = _travel(times, layout, wave, distance, source[2], elevation)
        out[n, 0], out[n, 1], out[n, 2] = time, distance, 0.0
        out[n, 3], out[n, 4] = slowness * east / distance, slowness * north / distance
        out[n, 5], out[n, 6] = vertical, 1.0
        for j in range(4):
            for k in range(4):
                out[n, 2] += out[n, 3 + j] * covariance[j, k] * out[n, 3 + k]


@kernel
def accumulate(
    predicted: Floats, readings: Floats, origin: float, width: float, system: Floats
) -> float:
    """Fill the normal equations (4 rows of 5) with Cauchy weights of that width, in standard
    errors. Writes each weight into `readings`, and returns the misfit.
    """
    misfit = 0.0
    for j in range(4):
        for k in range(5):
            system[j, k] = 0.0
    for n in range(len(readings)):
        error = readings[n, ERROR]
        residual = readings[n, TIME] - origin - predicted[n, 0]
        excess = (residual / (error * width)) ** 2
        misfit += width**2 / 2 * np.log(1 + excess)
        readings[n, WEIGHT] = 1 / (1 + excess)
        for j in range(4):
            pull = predicted[n, 3 + j] * readings[n, WEIGHT] / error**2
            system[j, 4] += pull * residual
            for k in range(4):
                system[j, k] += pull * predicted[n, 3 + k]
    return misfit


@kernel
def score_cells(
    times: Floats, layout: Floats, cells: Floats, readings: Floats, model_error: float, out: Floats
) -> None:
    """For each cell (east, north, depth, radius): its score, and its origin time.

    Reading 0 sets the origin time. The others add their weights as far as they fit, each slot (a
    station's P or S) its best one, with a tolerance that covers the cell. A reading with a negative
    weight is a station that had noticed nothing up to its time, and counts if it should have.
    """
    first = readings[0]
    for c in range(len(cells)):
        depth, radius = cells[c, 2], cells[c, 3]
        reach = np.sqrt((cells[c, 0] - first[EAST]) ** 2 + (cells[c, 1] - first[NORTH]) ** 2)
        own = _travel(times, layout, int(first[WAVE]), reach, depth, first[ELEVATION])[0]
        origin, ray = first[TIME] - own, np.sqrt(reach**2 + depth**2) + 1
        total, best, time, blur, distance = 0.0, 0.0, 0.0, 0.0, 0.0
        for n in range(1, len(readings)):
            row = readings[n]
            if row[SLOT] != readings[n - 1, SLOT]:
                total += best
                best = 0.0
                distance = np.sqrt((cells[c, 0] - row[EAST]) ** 2 + (cells[c, 1] - row[NORTH]) ** 2)
                time = _travel(times, layout, int(row[WAVE]), distance, depth, row[ELEVATION])[0]
                # Moving a far source changes two stations' times almost alike.
                apart = np.sqrt((row[EAST] - first[EAST]) ** 2 + (row[NORTH] - first[NORTH]) ** 2)
                slowness = 0.17 + 0.12 * row[WAVE]
                blur = radius * (
                    slowness * min(apart / ray, 1.0) + 0.12 * (row[WAVE] != first[WAVE])
                )
                blur = blur**2 + (model_error * time) ** 2 + first[ERROR] ** 2
            if row[WEIGHT] >= 0:
                excess = (row[TIME] - origin - time) ** 2 / (blur + row[ERROR] ** 2)
                best = max(best, row[WEIGHT] - excess / 2)
            elif distance + radius < reach and origin + time < row[TIME]:
                best = row[WEIGHT]
        out[c, 0], out[c, 1] = total + best, origin
