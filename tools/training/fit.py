"""The training loop: drawing examples in parallel, and fitting the classifier to them."""

import multiprocessing
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from monitor.station.classifier.model import LOOK_STEPS
from tools.training.examples import STEPS, TARGET_LEAD, Library
from tools.training.model import Classifier

_BATCH = 32
_PEAK_LEARNING_RATE, _WARM_UP_SHARE, _WEIGHT_DECAY = 4e-3, 0.05, 0.05
_LARGEST_GRADIENT = 0.1
_REPORT_EVERY = 1000

_library: Library


class Examples(NamedTuple):
    """The fields of `Example`, stacked, in half precision."""

    inputs: Tensor
    targets: Tensor
    weights: Tensor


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


def fit(examples: Examples, updates: int, seed: int, report: Callable[[str], None]) -> Classifier:
    torch.manual_seed(seed)
    model = Classifier()
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, _PEAK_LEARNING_RATE, total_steps=updates, pct_start=_WARM_UP_SHARE
    )
    total = 0.0
    for update in range(1, updates + 1):
        chosen = torch.randint(len(examples.inputs), (_BATCH,))
        inputs, targets, weights = (part[chosen] for part in examples)
        loss = functional.binary_cross_entropy_with_logits(
            model(inputs.float()), _by_look(targets), _by_look(weights)
        )
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), _LARGEST_GRADIENT)
        optimiser.step()
        schedule.step()
        total += loss.item()
        if update % _REPORT_EVERY == 0:
            report(f"update {update} of {updates}: loss {total / _REPORT_EVERY:.5f}")
            total = 0.0
    return model
