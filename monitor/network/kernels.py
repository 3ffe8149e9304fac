"""The inner loops of location, on the tables of `earth.tables`.

A source is (east, north, depth, origin time). Readings are rows with the columns below.
"""

import numpy as np

from monitor.compiled import Floats, kernel, kernel_part

EAST, NORTH, ELEVATION, WAVE, TIME, ERROR, WEIGHT, SLOT = range(8)
COLUMNS = 8

CAUCHY_WIDTH = 2.0
# Bounds the errors, at 300 km, of what the readings do not constrain at all.
WEAKEST = np.diag([1e-5, 1e-5, 1e-5, 1e-4])
# The prior is normal in log(depth + this), which keeps a source off the surface and allows a
# deep one.
_PRIOR_OFFSET_KM, _PRIOR_WIDTH = 1.0, 1.0


@kernel_part
def _cell(value: float, step: float, count: int) -> tuple[np.uint64, float, float]:
    """On an axis of the tables: the cell that holds a value, how far in it lies, and its size."""
    index = min(np.floor(np.sqrt(value) / step), count - 2.0)
    size = (2 * index + 1) * step**2
    return np.uint64(index if index > 0 else 0.0), (value - (index * step) ** 2) / size, size


@kernel_part
def _at_station(time: float, slowness: float, velocity: float, height: float) -> float:
    """The ray goes on straight through the top layer to the station: the law of cosines."""
    climb = height / velocity
    cosine = np.sqrt(max(1 - (slowness * velocity) ** 2, 0.0))
    return float(np.sqrt(max(time**2 + 2 * time * climb * cosine + climb**2, 0.0)))


@kernel_part
def _between(
    times: Floats, wave: int, i: np.uint64, down: float, j: np.uint64
) -> tuple[float, float]:
    """At a depth in row `i`, the times of column `j` and of the next."""
    below, beyond = i + np.uint64(1), j + np.uint64(1)
    near = times[wave, i, j] + down * (times[wave, below, j] - times[wave, i, j])
    return near, times[wave, i, beyond] + down * (
        times[wave, below, beyond] - times[wave, i, beyond]
    )


@kernel
def predict(
    times: Floats, layout: Floats, source: Floats, covariance: Floats, readings: Floats, out: Floats
) -> None:
    """For each reading: travel time, distance, the variance that the source's own uncertainty
    gives its arrival, and the arrival's four derivatives.
    """
    i, down, height = _cell(max(source[2] - layout[0], 0.0), layout[1], times.shape[1])
    for n in range(len(readings)):
        east, north = source[0] - readings[n, EAST], source[1] - readings[n, NORTH]
        distance = np.sqrt(east**2 + north**2) + 1e-9
        wave, elevation = int(readings[n, WAVE]), readings[n, ELEVATION]
        j, along, width = _cell(distance, layout[2], times.shape[2])
        near, far = _between(times, wave, i, down, j)
        tops, bottoms = _between(times, wave, i, 0.0, j), _between(times, wave, i, 1.0, j)
        vertical = ((1 - along) * (bottoms[0] - tops[0]) + along * (bottoms[1] - tops[1])) / height
        time, slowness = near + along * (far - near), (far - near) / width
        time = _at_station(time, slowness, layout[3 + wave], elevation + layout[0])
        out[n, 0], out[n, 1], out[n, 2] = time, distance, 0.0
        out[n, 3], out[n, 4] = slowness * east / distance, slowness * north / distance
        out[n, 5], out[n, 6] = vertical, 1.0
        for m in range(4):
            for k in range(4):
                out[n, 2] += out[n, 3 + m] * covariance[m, k] * out[n, 3 + k]


@kernel
def depth_term(depth: float, top: float, believed: float, error: float) -> tuple[float, float]:
    """How far the depth is from what is believed of it, in standard errors, and per km.

    With an error of 0 the belief is only the usual depth.
    """
    if error:
        return (believed - depth) / error, 1 / error
    below = depth - top + _PRIOR_OFFSET_KM
    excess = np.log((believed - top + _PRIOR_OFFSET_KM) / below) / _PRIOR_WIDTH
    return excess, 1 / (below * _PRIOR_WIDTH)


@kernel
def evaluate(
    times: Floats, layout: Floats, source: Floats, readings: Floats, bearings: Floats, depth: Floats
) -> tuple[float, Floats]:
    """The misfit, and the normal equations (4 rows of 5) with Cauchy weights.

    Each bearing is a station's east and north, a direction and its error, in degrees. `depth`
    begins with the belief and its error, as `depth_term` takes them.
    """
    predicted, system, misfit = np.empty((len(readings), 7)), np.zeros((4, 5)), 0.0
    predict(times, layout, source, WEAKEST, readings, predicted)
    for n in range(len(readings)):
        error = readings[n, ERROR]
        residual = readings[n, TIME] - source[3] - predicted[n, 0]
        excess = (residual / (error * CAUCHY_WIDTH)) ** 2
        misfit += CAUCHY_WIDTH**2 / 2 * np.log(1 + excess)
        for j in range(4):
            pull = predicted[n, 3 + j] / ((1 + excess) * error**2)
            system[j, 4] += pull * residual
            for k in range(4):
                system[j, k] += pull * predicted[n, 3 + k]
    excess, slope = depth_term(source[2], layout[0], depth[0], depth[1])
    misfit += excess**2 / 2
    system[2, 2] += slope**2
    system[2, 4] += slope * excess
    for n in range(len(bearings)):
        east, north, error = source[0] - bearings[n, 0], source[1] - bearings[n, 1], bearings[n, 3]
        excess = ((bearings[n, 2] - np.degrees(np.arctan2(east, north)) + 180) % 360 - 180) / error
        misfit += excess**2 / 2
        scale = (east**2 + north**2 + 1) * np.radians(error)
        slopes = north / scale, -east / scale
        for j in range(2):
            system[j, 4] += slopes[j] * excess
            for k in range(2):
                system[j, k] += slopes[j] * slopes[k]
    return misfit, system


@kernel
def _step(system: Floats, damping: float) -> Floats:
    """Solve the damped equations. They are positive definite, so they need no pivoting."""
    rows, step = system.copy(), np.empty(4)
    for j in range(4):
        rows[j, j] += WEAKEST[j, j] + damping * (j < 3)
    for j in range(4):
        for other in range(4):
            factor = rows[other, j] / rows[j, j] if other != j else 0.0
            for k in range(5):
                rows[other, k] -= factor * rows[j, k]
    for j in range(4):
        step[j] = rows[j, 4] / rows[j, j]
    return step


@kernel
def descend(
    times: Floats, layout: Floats, source: Floats, readings: Floats, bearings: Floats, depth: Floats
) -> Floats:
    """The best source near this one (Levenberg and Marquardt), no deeper than `depth[2]`."""
    misfit, system = evaluate(times, layout, source, readings, bearings, depth)
    damping = 1e-4
    for _ in range(25):
        trial = _step(system, damping)
        for j in range(4):
            trial[j] += source[j]
        trial[2] = min(max(trial[2], (source[2] + 3 * layout[0]) / 4), depth[2])
        result = evaluate(times, layout, trial, readings, bearings, depth)
        gain = misfit - result[0]
        if gain > 0:
            source, (misfit, system) = trial, result
        if abs(gain) < 0.003 or damping > 1e3:
            break
        damping = damping / 5 if gain > 0 else max(damping * 10, 0.02)
    return source


@kernel
def score_cells(
    times: Floats, layout: Floats, cells: Floats, readings: Floats, model_error: float, out: Floats
) -> None:
    """For each column of `cells` (east, north, depth, radius): its score and origin time.

    Reading 0 sets the origin time. The others add their weights as far as they fit, each slot (a
    station's P or S) its best one, with a tolerance that covers the cell. A reading with a negative
    weight is a station that had noticed nothing up to its time, and counts if it should have.
    """
    # Each loop over the cells is simple enough to become vector instructions.
    count, first_wave, first_error = cells.shape[1], int(readings[0, WAVE]), readings[0, ERROR]
    easts, norths, depths, radii, totals, origins = (
        cells[0],
        cells[1],
        cells[2],
        cells[3],
        out[0],
        out[1],
    )
    reaches, rays, travels, distances = (
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.empty(count),
    )
    downs, alongs, widths, rises = (
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.empty(count),
    )
    blurs, bests = np.empty(count), np.zeros(count)
    rows, columns = np.empty(count, np.uint64), np.empty(count, np.uint64)
    distance_step, column_count = layout[2], times.shape[2]
    for c in range(count):
        rows[c], downs[c], _ = _cell(max(depths[c] - layout[0], 0.0), layout[1], times.shape[1])
    for n in range(len(readings)):
        east, north, wave = readings[n, EAST], readings[n, NORTH], int(readings[n, WAVE])
        if n == 0 or readings[n, SLOT] != readings[n - 1, SLOT]:
            velocity, height = layout[3 + wave], readings[n, ELEVATION] + layout[0]
            for c in range(count):
                distances[c] = np.sqrt((easts[c] - east) ** 2 + (norths[c] - north) ** 2)
                columns[c], alongs[c], widths[c] = _cell(distances[c], distance_step, column_count)
            for c in range(count):
                near, far = _between(times, wave, rows[c], downs[c], columns[c])
                travels[c], rises[c] = near + alongs[c] * (far - near), far - near
            for c in range(count):
                travels[c] = _at_station(travels[c], rises[c] / widths[c], velocity, height)
            if n == 0:
                for c in range(count):
                    reaches[c], rays[c] = (
                        distances[c],
                        np.sqrt(distances[c] ** 2 + depths[c] ** 2) + 1,
                    )
                    totals[c], origins[c] = 0.0, readings[0, TIME] - travels[c]
                continue
            # Moving a far source changes two stations' times almost alike.
            apart = np.hypot(east - readings[0, EAST], north - readings[0, NORTH])
            slowness, other_wave = 0.17 + 0.12 * wave, 0.12 * (wave != first_wave)
            for c in range(count):
                totals[c] += bests[c]
                bests[c] = 0.0
                blur = radii[c] * (slowness * min(apart / rays[c], 1.0) + other_wave)
                blurs[c] = blur**2 + (model_error * travels[c]) ** 2 + first_error**2
                travels[c] += origins[c]
        time, weight, error = readings[n, TIME], readings[n, WEIGHT], readings[n, ERROR]
        if weight >= 0:
            for c in range(count):
                fit = weight - (time - travels[c]) ** 2 / (blurs[c] + error**2) / 2
                bests[c] = fit if fit > bests[c] else bests[c]
        else:
            for c in range(count):
                missed = (distances[c] + radii[c] < reaches[c]) & (travels[c] < time)
                bests[c] = weight if missed else bests[c]
    for c in range(count):
        totals[c] += bests[c]
