"""The training loop: drawing examples in parallel, and fitting the classifier to them."""

import multiprocessing
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.optim.lr_scheduler import OneCycleLR

from monitor.station.classifier.model import LOOK_STEPS, PROBABILITY
from tools.training.examples import SETS, STEPS, TARGET_LEAD, Library
from tools.training.model import Classifier

_BATCH = 32
_PEAK_LEARNING_RATE, _WARM_UP_SHARE, _WEIGHT_DECAY = 7e-3, 0.05, 0.03
_LARGEST_GRADIENT = 0.1
# The weights in the loss of the probability and of the closeness, which has fewer targets.
_OUTPUT_WEIGHTS = torch.tensor([1.0, 2.0])
# The noise is mined for false onsets between this many rounds of updates. An example is drawn in
# proportion to its highest false probability plus the second number.
_ROUNDS, _LEAST_HARDNESS = 6, 0.08

_library: Library


class Examples(NamedTuple):
    """The fields of `Example`, stacked, in half precision."""

    inputs: Tensor
    targets: Tensor
    weights: Tensor
    sets: Tensor


def _example(number: int) -> list[np.ndarray]:
    return [part.astype(np.float16) for part in _library.example(number)]


def draw(library: Library, count: int, workers: int) -> Examples:
    """Return `count` examples, drawn in parallel. They do not depend on the number of workers."""
    global _library  # Forked workers share a global; an argument would be copied for each task.
    _library = library
    arrays = [np.empty((count, *part.shape), np.float16) for part in _example(0)]
    with multiprocessing.get_context("fork").Pool(workers) as pool:
        for number, parts in enumerate(pool.imap(_example, range(count), chunksize=100)):
            for array, part in zip(arrays, parts, strict=True):
                array[number] = part
    return Examples(*map(torch.from_numpy, arrays))


def _by_look(values: Tensor) -> Tensor:
    starts = [TARGET_LEAD - steps for steps in LOOK_STEPS]
    return torch.stack([values[:, start : start + STEPS] for start in starts], dim=2).float()


def _logits(model: Classifier, inputs: Tensor) -> Tensor:
    # Sixteen-bit products halve the time, on a processor that has them.
    with torch.autocast("cpu", torch.bfloat16):
        return model(inputs.bfloat16()).float()


def mined_shares(model: Classifier, examples: Examples, shares: Tensor) -> Tensor:
    """Return how often to draw each example, so that noise which fools the model comes more often.

    The noise as a whole keeps its share. Noise that may hide an unlabelled onset is left as it is.
    """
    has_no_onset = examples.targets[..., PROBABILITY].amax((1, 2, 3)) == 0
    is_complete = examples.weights[:, 0, 0, :, PROBABILITY].amin(1) == 1
    noise = torch.nonzero(has_no_onset & is_complete & (shares > 0)).flatten()
    with torch.no_grad():
        highest = [
            _logits(model, examples.inputs[part])[..., PROBABILITY].flatten(1).amax(1)
            for part in noise.split(_BATCH)
        ]
    hardness = torch.cat(highest).sigmoid() + _LEAST_HARDNESS
    return shares.index_put((noise,), hardness / hardness.mean())


def _optimisers(model: Classifier) -> list[torch.optim.Optimizer]:
    """Return Muon for the matrices of the inner layers, and AdamW for the other weights."""
    matrices = [layer.weight for layer in (model.entry, *model.hidden)]
    others = [p for p in model.parameters() if all(p is not matrix for matrix in matrices)]
    return [
        torch.optim.Muon(matrices, weight_decay=_WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, weight_decay=_WEIGHT_DECAY, fused=True),
    ]


def fit(
    examples: Examples,
    updates: int,
    seed: int,
    report: Callable[[str], None],
    left_out: Collection[str] = (),
) -> Classifier:
    """Fit a classifier to the examples that have no data from the sets in `left_out`."""
    torch.set_num_threads(1)  # So that any number of cores sums in the same order.
    torch.manual_seed(seed)
    model = Classifier()
    optimisers = _optimisers(model)
    schedules = [
        OneCycleLR(own, _PEAK_LEARNING_RATE, updates, pct_start=_WARM_UP_SHARE)
        for own in optimisers
    ]
    shares = (examples.sets[:, [SETS.index(name) for name in left_out]].sum(1) == 0).float()
    for number, count in enumerate(map(len, np.array_split(range(updates), _ROUNDS)), 1):
        shares = mined_shares(model, examples, shares) if number > 1 else shares
        total = 0.0
        for chosen in torch.multinomial(shares, count * _BATCH, replacement=True).split(_BATCH):
            loss = functional.binary_cross_entropy_with_logits(
                _logits(model, examples.inputs[chosen]),
                _by_look(examples.targets[chosen]),
                _by_look(examples.weights[chosen]) * _OUTPUT_WEIGHTS,
            )
            model.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), _LARGEST_GRADIENT)
            for part in (*optimisers, *schedules):
                part.step()
            total += loss.item()
        report(f"round {number} of {_ROUNDS}: loss {total / count:.5f}")
    return model
