"""The neural network, which gives the probabilities of P and S onsets, and their times.

It is a small causal convolutional network on the inputs from `features.py`. It is computed one step
at a time, from a stored history of each layer's inputs, and has a separate output for each of the
three looks. `tools/training/model.py` is the same network in PyTorch, and
docs/explanation/picker.md describes both.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from monitor.formats.weights import Arrays, shipped_weights
from monitor.kernels.arrays import aligned, row_type
from monitor.kernels.compiled import Records, kernel, kernel_part
from monitor.kernels.lanes import repeated
from monitor.station.classifier.features import HOPS_PER_STEP, STEP, STEP_S, Inputs

Singles = NDArray[np.float32]

CHANNELS, TAPS = 32, 3
# The spacing of the taps of each residual layer, in steps. Together the layers reach back 10.6 s.
DILATIONS = (1, 2, 4, 8, 16, 32, 1, 2)

P, S = 0, 1
PHASES = 2
# The network gives two numbers for each hop and phase. `PROBABILITY` is the probability that the
# phase begins within `REACH_S` of the hop. `CLOSENESS` is the expected value, if it does, of a
# Gaussian bell around the onset, which is 1 at the onset and has the width `BELL_WIDTHS_S`. That
# width is about the scatter between two analysts.
PROBABILITY, CLOSENESS = range(2)
REACH_S, BELL_WIDTHS_S = 0.4, (0.07, 0.11)
OUTPUT_SHAPE = HOPS_PER_STEP, PHASES, 2
OUTPUTS = math.prod(OUTPUT_SHAPE)
# Where the probability is under this, the closeness is left at 0, to save time on quiet stations.
NEGLIGIBLE = 0.02
# The odds of each phase are multiplied by this. The training excuses unlabelled onsets in a coda,
# which makes the network too sure of S. Both were measured on data that was left out of it.
_ODDS_CORRECTIONS = 1.0, 0.45
# A closeness counts as at most this, so that no spread is 0.
_CLOSEST = 0.98

# The early look confirms a clear trigger and finds a clear S. The first look finds the other onsets
# within about a second. The second look has enough data to tell a weak P from traffic, and often
# includes its S. `LOOK_STEPS` is how many steps after a hop each look is made.
EARLY_LOOK, FIRST_LOOK, SECOND_LOOK = range(3)
LOOK_STEPS = (5, 10, 30)
LOOK_S = tuple(steps * STEP_S for steps in LOOK_STEPS)
# Each look reads the last layer's output at these lags, in steps. The first and the second look
# reach back to the step at which the same hop had its early look.
LOOK_LAGS = ((0, 1, 2), (0, 2, 5), (0, 12, 25))
LOOKS = len(LOOK_STEPS)

_LAYERS = len(DILATIONS)
_LAGS = np.array([(0, d, 2 * d) for d in DILATIONS] + list(LOOK_LAGS))
# The history is divided into circular buffers, called parts: one for each layer's inputs, and one
# for the last layer's outputs.
_LENGTHS = np.array([*(_LAGS[:_LAYERS, -1] + 1), _LAGS[_LAYERS:].max() + 1])
_STARTS = np.cumsum(_LENGTHS) - _LENGTHS
# A tile of this many steps is multiplied at once, so that each weight is loaded once for all of
# them.
_TILE_STEPS = 4
# A batch of this many steps passes through one layer before the next, which keeps the steps and the
# layer's weights in the fastest cache.
_BATCH_STEPS = 32
_WIDTH = TAPS * CHANNELS
# How many channels of a tile are computed at once, by instruction set. They fill eight vector
# registers.
_TILE_CHANNELS = ("+avx512f", 32), ("+avx", 16), ("", 8)
_INDEX_BITS = 64

# One sensor's state. `places` has the position of the newest row in each part of the history.
STATE = row_type(
    ("history", "f4", (int(_LENGTHS.sum()), CHANNELS)), ("places", "i4", len(_LENGTHS))
)


class Weights(NamedTuple):
    """The network's weights, laid out for the kernel.

    `entry` and `hidden` are indexed by input and then by output. `hidden` has the residual layers
    and then the looks, with their inputs ordered by tap, newest first.
    """

    entry: Singles
    entry_bias: Singles
    hidden: Singles
    hidden_bias: Singles
    output: Singles
    output_bias: Singles


def arranged(arrays: Arrays) -> Weights:
    """Return `Weights` from the file's matrices, which have PyTorch's output-first layout."""
    matrices = {name: arrays[name].swapaxes(-1, -2).copy() for name in ("entry", "hidden")}
    return Weights(**{name: aligned(array) for name, array in {**arrays, **matrices}.items()})


@cache
def weights() -> Weights:
    return arranged(shipped_weights())


def _vectors(context: Any, builder: Any, kind: Any, value: Any, width: int) -> Any:
    """Return a pointer to a contiguous float32 array, cast to vectors of that width."""
    data = context.make_array(kind)(context, builder, value).data
    return builder.bitcast(data, ir.VectorType(ir.FloatType(), width).as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def _add_products(_: Any, y: Any, x: Any, first: Any, matrix: Any) -> Any:
    """Add the product of a tile of `x` and `matrix` to the same rows of `y`.

    This is `y[rows] += x[rows, : len(matrix)] @ matrix`, for `_TILE_STEPS` rows from `first`. `y`
    has `CHANNELS` columns, and `x` has `_WIDTH`. It is written as vector instructions because,
    given plain loops, Numba writes each partial sum to memory.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        sums, taps, first, weights = values
        *_, abilities = context.codegen().magic_tuple()
        width = next(width for ability, width in _TILE_CHANNELS if ability in abilities)
        parts, number = CHANNELS // width, ir.IntType(_INDEX_BITS)
        count = builder.extract_value(
            context.make_array(matrix)(context, builder, weights).shape, 0
        )
        sums, weights = (
            _vectors(context, builder, *a, width) for a in ((y, sums), (matrix, weights))
        )
        taps = context.make_array(x)(context, builder, taps).data

        def at(pointer: Any, row: Any, row_size: int, place: Any) -> Any:
            return builder.gep(pointer, [builder.add(builder.mul(row, number(row_size)), place)])

        steps = [builder.add(first, number(step)) for step in range(_TILE_STEPS)]
        for part in map(number, range(parts)):
            places = [at(sums, step, parts, part) for step in steps]
            totals = [cgutils.alloca_once_value(builder, builder.load(p, align=1)) for p in places]
            with cgutils.for_range(builder, count) as loop:
                line = builder.load(at(weights, loop.index, parts, part), align=1)
                for step, total in zip(steps, totals, strict=True):
                    tap = repeated(builder, builder.load(at(taps, step, _WIDTH, loop.index)), width)
                    product = builder.fmul(tap, line, flags=["contract"])
                    builder.store(
                        builder.fadd(builder.load(total), product, flags=["contract"]), total
                    )
            for place, total in zip(places, totals, strict=True):
                builder.store(builder.load(total), place, align=1)

    return types.void(y, x, types.int64, matrix), generate


@intrinsic  # type: ignore[untyped-decorator]
def _copy_rectified(_: Any, target: Any, target_row: Any, source: Any, source_row: Any) -> Any:
    """Copy a row of `CHANNELS` values through a ReLU. Rows are counted in the flattened arrays."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        to, origin = (
            builder.gep(_vectors(context, builder, kind, array, CHANNELS), [row])
            for kind, array, row in zip((target, source), values[::2], values[1::2], strict=True)
        )
        row = builder.load(origin, align=1)
        is_negative = builder.fcmp_ordered("<", row, zeros := row.type(None))
        builder.store(builder.select(is_negative, zeros, row), to, align=1)

    return types.void(target, types.int64, source, types.int64), generate


@kernel_part
def _gather(state: Any, layer: int, now: int, taps: Singles, step: int) -> None:
    """Copy the inputs of a layer or a look into `taps`.

    The newest is at `now` in its history part.
    """
    part = min(layer, _LAYERS)
    for tap in range(TAPS):
        back = now - _LAGS[layer, tap]
        place = _STARTS[part] + (back if back >= 0 else back + _LENGTHS[part])
        _copy_rectified(taps, step * TAPS + tap, state.history, place)


@kernel_part
def _remember(state: Any, part: int, sums: Singles, step: int) -> int:
    """Store a step's rectified sums in a part of the history, and return their position in it."""
    now: int = state.places[part] + 1 if state.places[part] + 1 < _LENGTHS[part] else 0
    state.places[part] = now
    _copy_rectified(state.history, _STARTS[part] + now, sums, step)
    return now


@kernel_part
def _apply(
    matrix: Singles, bias: Singles, taps: Singles, sums: Singles, count: int, keeps: bool
) -> None:
    """Apply a layer to `count` steps.

    The outputs are added to `sums` if `keeps`, or replace them.
    """
    for step in range(count):
        for c in range(CHANNELS):
            sums[step, c] = (sums[step, c] if keeps else np.float32(0)) + bias[c]
    for first in range(0, count, _TILE_STEPS):
        _add_products(sums, taps, first, matrix)


@kernel
def _classify(
    entry: Singles,
    entry_bias: Singles,
    hidden: Singles,
    hidden_bias: Singles,
    output: Singles,
    output_bias: Singles,
    states: Records,
    steps: Records,
    inputs: Inputs,
    looks: tuple[int, int],
    taps: Singles,
    sums: Singles,
    outputs: Singles,
) -> None:
    for first in range(0, len(steps), _BATCH_STEPS):
        count = min(len(steps) - first, _BATCH_STEPS)
        for step in range(count):
            for i in range(len(entry)):
                taps[0, step, i] = inputs[first + step, i]
        _apply(entry, entry_bias, taps[0], sums, count, False)
        for layer in range(_LAYERS + 1):
            # All the looks read the last part. Gather their inputs now, before the sensor's next
            # step overwrites them.
            readers = LOOKS if layer == _LAYERS else 1
            for step in range(count):
                state = states[steps[first + step].row]
                now = _remember(state, layer, sums, step)
                for reader in range(readers):
                    _gather(state, layer + reader, now, taps[reader], step)
            if layer < _LAYERS:
                _apply(hidden[layer], hidden_bias[layer], taps[0], sums, count, True)
        for look in range(looks[0], looks[1] + 1):
            layer = _LAYERS + look
            _apply(hidden[layer], hidden_bias[layer], taps[look], sums, count, False)
            for step in range(count):
                _copy_rectified(sums, step, sums, step)
                for k in range(OUTPUTS):
                    outputs[first + step, look, k] = 0.0
                    if k % 2 == PROBABILITY or outputs[first + step, look, k - 1] > NEGLIGIBLE:
                        logit = output_bias[look, k]
                        for c in range(CHANNELS):
                            logit += output[look, k, c] * sums[step, c]
                        outputs[first + step, look, k] = 1 / (1 + math.exp(-logit))


@cache
def _room() -> tuple[Singles, Singles]:
    """Return scratch arrays for a batch's taps and sums.

    Threads share them, as kernels hold the GIL.
    """
    shapes = (LOOKS, _BATCH_STEPS, _WIDTH), (_BATCH_STEPS, CHANNELS)
    taps, sums = (aligned(np.zeros(shape, np.float32)) for shape in shapes)
    return taps, sums


def classify(states: Records, steps: Records, inputs: Inputs, looks: tuple[int, int]) -> Singles:
    """Run the network on the steps, updating their rows of `states`, and return its outputs.

    The result is indexed by step, look, hop, phase and kind of output. Only the looks from
    `looks[0]` to `looks[1]` are filled in. The last hop that a look classifies in a step lies
    `LOOK_S[look]` before the step's end.
    """
    outputs = np.empty((len(steps), LOOKS, OUTPUTS), np.float32)
    _classify(*weights(), states, steps, inputs, looks, *_room(), outputs)
    return outputs.reshape(len(steps), LOOKS, *OUTPUT_SHAPE)


def classify_window(inputs: Inputs, looks: tuple[int, int]) -> Singles:
    """Return the outputs, as `classify` does, for one sensor that starts with no history."""
    return classify(np.zeros(1, STATE), np.zeros(len(inputs), STEP), inputs, looks)


def with_odds(probability: float, factor: float) -> float:
    """Return a probability after its odds are multiplied by `factor`."""
    return factor * probability / (factor * probability + (1 - probability))


def calibrated(phase: int, probability: float) -> float:
    """Return the share of the peaks with this output that analysts pick."""
    return with_odds(probability, _ODDS_CORRECTIONS[phase])


def spread_s(phase: int, closeness: float) -> float:
    """Return the standard deviation of an onset's time, from the closeness at its peak.

    A bell of width w, averaged over a Gaussian of width s, has the height w / sqrt(w² + s²).
    """
    return BELL_WIDTHS_S[phase] * math.sqrt(1 / min(closeness, _CLOSEST) ** 2 - 1)
