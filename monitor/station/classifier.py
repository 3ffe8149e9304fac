"""Takes the steps of `features.py`, and gives the probability that P and that S began at each hop.

It is a small causal convolutional network, computed a step at a time from each layer's remembered
inputs. `training/model.py` is the same network in PyTorch, and docs/picker.md describes both.

Every hop is judged three times, after ever longer waits: its early, first and second look.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from monitor.compiled import Records, kernel, kernel_part
from monitor.formats.weights import Arrays, shipped_weights
from monitor.station.features import HOPS_PER_STEP, STEP, STEP_S, Inputs

Singles = NDArray[np.float32]

CHANNELS, TAPS = 32, 3
# In steps, between the taps of each residual layer. Together they reach back 10.6 s.
DILATIONS = (1, 2, 4, 8, 16, 32, 1, 2)

P, S = 0, 1
PHASES = 2
OUTPUTS = HOPS_PER_STEP * PHASES

# The early look confirms a clear trigger and finds a clear S, and the first does the rest within
# about a second. The second has seen enough to tell a weak P from traffic, and often its S.
EARLY_LOOK, FIRST_LOOK, SECOND_LOOK = range(3)
LOOK_STEPS = (5, 10, 30)
LOOK_S = tuple(steps * STEP_S for steps in LOOK_STEPS)
# Each look reads the last layer now, and as far back as the hop's own early look.
LOOK_LAGS = ((0, 1, 2), (0, 2, 5), (0, 12, 25))
LOOKS = len(LOOK_STEPS)

_LAYERS = len(DILATIONS)
_LAGS = np.array([(0, d, 2 * d) for d in DILATIONS] + list(LOOK_LAGS))
# Each layer's inputs go round in a part of the history, and so do the last layer's outputs.
_LENGTHS = np.array([*(_LAGS[:_LAYERS, -1] + 1), _LAGS[_LAYERS:].max() + 1])
_STARTS = np.cumsum(_LENGTHS) - _LENGTHS
_LANE_BITS = 32
_Y, _MATRIX, _ROW, _X, _FIRST, _COUNT = range(6)

STATE = np.dtype([("history", "f4", (int(_LENGTHS.sum()), CHANNELS)), ("steps", "i8")])


class Weights(NamedTuple):
    """`entry` and `hidden` are by input and then output. `hidden` has the residual layers and then
    the looks, with the inputs by tap, newest first.
    """

    entry: Singles
    entry_bias: Singles
    hidden: Singles
    hidden_bias: Singles
    output: Singles
    output_bias: Singles


def arranged(arrays: Arrays) -> Weights:
    """From the file's matrices, which are by output and then input, as PyTorch has them."""
    matrices = {name: arrays[name].swapaxes(-1, -2).copy() for name in ("entry", "hidden")}
    return Weights(**{**arrays, **matrices})


@cache
def weights() -> Weights:
    return arranged(shipped_weights())


@intrinsic  # type: ignore[untyped-decorator]
def _add_product(_: Any, y: Any, matrix: Any, row: Any, x: Any, first: Any, count: Any) -> Any:
    """`y += x[first : first + count] @ matrix[row : row + count]`, for `CHANNELS` outputs.

    All three are contiguous float32, and `x` and the rows are counted flat. It is written as vector
    instructions, because from a loop Numba stores each partial sum and takes twice as long.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector, lane = ir.VectorType(ir.FloatType(), CHANNELS), ir.IntType(_LANE_BITS)
        y, matrix, x = (
            context.make_array(signature.args[n])(context, builder, values[n]).data
            for n in (_Y, _MATRIX, _X)
        )
        y, matrix = (builder.bitcast(data, vector.as_pointer()) for data in (y, matrix))
        total = cgutils.alloca_once_value(builder, builder.load(y, align=1))
        with cgutils.for_range(builder, values[_COUNT]) as loop:
            value = builder.load(builder.gep(x, [builder.add(values[_FIRST], loop.index)]))
            lanes = builder.insert_element(vector(None), value, lane(0))
            lanes = builder.shuffle_vector(lanes, lanes, ir.VectorType(lane, CHANNELS)(None))
            line = builder.load(
                builder.gep(matrix, [builder.add(values[_ROW], loop.index)]), align=1
            )
            product = builder.fmul(lanes, line, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        builder.store(builder.load(total), y, align=1)

    return types.void(y, matrix, types.int64, x, types.int64, types.int64), generate


@kernel_part
def _remember(history: Singles, part: int, step: int, values: Singles) -> int:
    """Gives the place in that part that it has written."""
    now: int = step % _LENGTHS[part]
    for c in range(CHANNELS):
        history[_STARTS[part] + now, c] = max(values[c], np.float32(0))
    return now


@kernel_part
def _convolve(
    y: Singles, hidden: Singles, layer: int, history: Singles, part: int, now: int
) -> None:
    for tap in range(TAPS):
        back = now - _LAGS[layer, tap]
        place = _STARTS[part] + (back if back >= 0 else back + _LENGTHS[part])
        _add_product(
            y, hidden, (layer * TAPS + tap) * CHANNELS, history, place * CHANNELS, CHANNELS
        )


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
    probabilities: Singles,
) -> None:
    y, width = np.empty(CHANNELS, np.float32), len(entry)
    for number in range(len(steps)):
        state = states[steps[number].row]
        for c in range(CHANNELS):
            y[c] = entry_bias[c]
        _add_product(y, entry, 0, inputs, number * width, width)
        for layer in range(_LAYERS):
            now = _remember(state.history, layer, state.steps, y)
            for c in range(CHANNELS):
                y[c] += hidden_bias[layer, c]
            _convolve(y, hidden, layer, state.history, layer, now)
        now = _remember(state.history, _LAYERS, state.steps, y)
        for look in range(looks[0], looks[1] + 1):
            for c in range(CHANNELS):
                y[c] = hidden_bias[_LAYERS + look, c]
            _convolve(y, hidden, _LAYERS + look, state.history, _LAYERS, now)
            for k in range(output.shape[1]):
                logit = output_bias[look, k]
                for c in range(CHANNELS):
                    logit += output[look, k, c] * max(y[c], np.float32(0))
                probabilities[number, look, k // PHASES, k % PHASES] = 1 / (1 + np.exp(-logit))
        state.steps += 1


def classify(states: Records, steps: Records, inputs: Inputs, looks: tuple[int, int]) -> Singles:
    """Advance each step's row of `states`. The result is by step, look, hop and phase, and is set
    from the first of `looks` to the last. A step's last hop lies `LOOK_S` before the step's end.
    """
    probabilities = np.empty((len(steps), LOOKS, HOPS_PER_STEP, PHASES), np.float32)
    _classify(*weights(), states, steps, inputs, looks, probabilities)
    return probabilities


def classify_window(inputs: Inputs, looks: tuple[int, int]) -> Singles:
    """As `classify`, for one sensor from rest."""
    return classify(np.zeros(1, STATE), np.zeros(len(inputs), STEP), inputs, looks)
