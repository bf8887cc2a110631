"""What every solver returns, and the `Spectrum` made of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.harmonic.model import HarmonicModel
from lmpvisco.response.spectrum import Spectrum
from lmpvisco.runtime.parallel import total


@dataclass(frozen=True, eq=False)
class Nodes:
    """Modes or quadrature nodes; the fields are those of `Spectrum`."""

    eigenvalues: Array
    weights: Array
    couplings: Array
    residuals: Array


def exact_nodes(eigenvalues: Array, couplings: Array) -> Nodes:
    """Nodes that are normal modes."""
    return Nodes(eigenvalues, np.ones(len(eigenvalues)), couplings, np.zeros_like(couplings))


def as_spectrum(model: HarmonicModel, method: str, *parts: Nodes) -> Spectrum:
    """Merge lists of nodes. Collective."""
    c = model.configuration
    merged: dict[str, Any] = {name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])}
    order = np.argsort(merged["eigenvalues"], kind="stable")
    return Spectrum(
        **{name: values[order] for name, values in merged.items()},
        affine=model.affine * c.units.to_modulus,
        stress=c.stress * c.units.to_modulus,
        atoms=c.atoms,
        volume=c.volume,
        mass=total(c.comm, c.masses.sum()),
        energy=c.energy,
        method=method,
        units=c.units,
    )
