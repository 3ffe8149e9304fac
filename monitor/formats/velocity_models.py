"""Loading of velocity models, by built-in name or from a CSV, TauP or NonLinLoc file."""

import re
from pathlib import Path

from monitor.earth.models import BOTTOM_KM, BUILT_IN, VP_VS_RATIO, Layer, Model, Node, from_layers
from monitor.errors import OnsetdError
from monitor.formats.text.tables import Table
from monitor.system.disk import read_text

_LAYER_LINE = re.compile(r"^\s*LAYER\s+[-+.\d]", re.IGNORECASE | re.MULTILINE)
_COLUMNS = {
    "top_km": "top depth depth_km top_depth top_depth_km z z_km",
    "vp": "vp_km_s vp_kms p_velocity",
    "vs": "vs_km_s vs_kms s_velocity",
    "vp_vs": "vp_vs_ratio ratio",
    "vp_gradient": "vp_gradient_per_s",
    "vs_gradient": "vs_gradient_per_s",
}


def load_model(name: str) -> Model:
    """Return the built-in model `name`, or read a CSV, TauP (`.nd`, `.tvel`) or NonLinLoc file.

    Raises OnsetdError if the file is missing or the model is physically impossible. The message
    names the row if one is at fault.
    """
    if name.lower() in BUILT_IN:
        return BUILT_IN[name.lower()]
    path = Path(name)
    if not path.exists():
        raise OnsetdError(f"model {name!r} is neither a file nor one of {', '.join(BUILT_IN)}")
    text = read_text(path)
    lines = [(n, line.split("#")[0].split()) for n, line in enumerate(text.split("\n"), 1)]
    if _LAYER_LINE.search(text):
        keyed = [(n, words) for n, words in lines if words and words[0].upper() == "LAYER"]
        rows = [(n, _numbers(words[1:], 5, path, n)) for n, words in keyed]
        layers = [(n, Layer(top, vp, vs, dp, ds)) for n, (top, vp, dp, vs, ds) in rows]
    elif path.suffix.lower() in (".nd", ".tvel"):
        return _from_taup(lines, path)
    else:
        layers = _from_table(text, path)
    _check([(n, Node(*layer[:3])) for n, layer in layers], path)
    model = from_layers([layer for _, layer in layers])
    if min(node.vs for node in model.nodes) <= 0 or min(node.vp for node in model.nodes) <= 0:
        raise OnsetdError(f"{path}: a negative gradient takes a velocity below zero")
    return model


def _from_table(text: str, path: Path) -> list[tuple[int, Layer]]:
    layers = []
    for row in Table(text, path, _COLUMNS, ["top_km", "vp"]).rows:
        vp, vp_gradient = row.number("vp"), row.optional_number("vp_gradient") or 0.0
        vs = row.optional_number("vs")
        if vs is None:
            vs = vp / (row.optional_number("vp_vs", 1.1, 10) or VP_VS_RATIO)
        vs_gradient = row.optional_number("vs_gradient")
        if vs_gradient is None:
            vs_gradient = vp_gradient * vs / vp if vp else 0.0
        layers.append((row.line, Layer(row.number("top_km"), vp, vs, vp_gradient, vs_gradient)))
    return layers


def _from_taup(lines: list[tuple[int, list[str]]], path: Path) -> Model:
    # A .tvel file opens with two lines of comment, and a .nd file names its discontinuities.
    titles = 2 if path.suffix.lower() == ".tvel" else 0
    rows = [(n, w) for n, w in lines[titles:] if w and not (len(w) == 1 and w[0][0].isalpha())]
    nodes = [(n, Node(*_numbers(words, 3, path, n))) for n, words in rows]
    deep = next((i for i, (_, node) in enumerate(nodes) if node.depth_km >= BOTTOM_KM), len(nodes))
    _check(nodes[: deep + 1], path)
    return Model(tuple(node for _, node in nodes[: deep + 1]))


def _numbers(words: list[str], count: int, path: Path, line: int) -> list[float]:
    try:
        numbers = [float(word.replace(",", ".")) for word in words[:count]]
    except ValueError:
        numbers = []
    if len(numbers) < count:
        raise OnsetdError(f"{path}, row {line}: {' '.join(words)!r} is not {count} numbers")
    return numbers


def _check(nodes: list[tuple[int, Node]], path: Path) -> None:
    if not nodes:
        raise OnsetdError(f"{path}: no layers in it")
    above = -10.0
    for line, (depth, vp, vs) in nodes:
        problem = None
        if not above <= depth <= 6400:
            problem = f"depth {depth:g} is out of order; list depths in km from the top down"
        elif not 0.1 <= vp <= 15:
            problem = f"vp {vp:g} is not a velocity in km/s"
        elif not 0.05 <= vs < vp:
            problem = f"vs {vs:g} must be above 0 and below vp; leave out a water layer"
        if problem:
            raise OnsetdError(f"{path}, row {line}: {problem}")
        above = depth
    if nodes[0][1].depth_km > 0:
        raise OnsetdError(f"{path}, row {nodes[0][0]}: the first layer's top must be 0 km or above")
