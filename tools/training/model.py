"""The classifier of `monitor.station.classifier` in PyTorch, for whole windows at a time."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from monitor.formats.weights import Arrays
from monitor.station.classifier.features import INPUTS
from monitor.station.classifier.model import (
    CHANNELS,
    DILATIONS,
    LOOK_LAGS,
    OUTPUT_SHAPE,
    OUTPUTS,
    TAPS,
)

# The initial bias of the outputs. About one hop in twenty is near an onset, and starting at that
# probability saves the first updates from having to learn it.
_INITIAL_LOGIT = -3.0


def _taps(values: Tensor, lags: tuple[int, ...]) -> Tensor:
    """Return the values `lags` steps earlier, concatenated, with 0 before the start."""
    longest, length = max(lags), values.shape[1]
    padded = functional.pad(values, (0, 0, longest, 0))
    return torch.cat([padded[:, longest - lag : longest - lag + length] for lag in lags], dim=2)


class Classifier(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.entry = nn.Linear(INPUTS, CHANNELS)
        layers = len(DILATIONS) + len(LOOK_LAGS)
        self.hidden = nn.ModuleList(nn.Linear(TAPS * CHANNELS, CHANNELS) for _ in range(layers))
        self.output = nn.ModuleList(nn.Linear(CHANNELS, OUTPUTS) for _ in LOOK_LAGS)
        for layer in self.output:
            nn.init.constant_(layer.bias, _INITIAL_LOGIT)

    def forward(self, inputs: Tensor) -> Tensor:
        """Return logits indexed by window, step, look, hop, phase and kind of output.

        `inputs` is indexed by window, step and input.
        """
        trunk = self.entry(inputs)
        for layer, d in zip(self.hidden, DILATIONS, strict=False):
            trunk = trunk + layer(_taps(trunk.relu(), (0, d, 2 * d)))
        last, heads = trunk.relu(), self.hidden[len(DILATIONS) :]
        looks = [
            output(head(_taps(last, lags)).relu())
            for head, output, lags in zip(heads, self.output, LOOK_LAGS, strict=True)
        ]
        return torch.stack(looks, dim=2).unflatten(3, OUTPUT_SHAPE)

    def to_arrays(self) -> Arrays:
        arrays = {"entry": self.entry.weight, "entry_bias": self.entry.bias}
        for name, layers in (("hidden", self.hidden), ("output", self.output)):
            arrays[name] = torch.stack([layer.weight for layer in layers])
            arrays[f"{name}_bias"] = torch.stack([layer.bias for layer in layers])
        return {name: array.detach().numpy() for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Classifier":
        model, state = cls(), {}
        for field, suffix in (("weight", ""), ("bias", "_bias")):
            state[f"entry.{field}"] = arrays[f"entry{suffix}"]
            for name in ("hidden", "output"):
                state |= {f"{name}.{n}.{field}": a for n, a in enumerate(arrays[name + suffix])}
        model.load_state_dict({name: torch.tensor(array) for name, array in state.items()})
        return model
