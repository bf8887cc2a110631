"""What a fit gives, and its record."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.disk.files import PathLike, write_record
from lmpvisco.experiment.estimation import Sweep
from lmpvisco.experiment.kernel_fit import KernelFit
from lmpvisco.experiment.kohlrausch import NAMES, Kohlrausch
from lmpvisco.experiment.measurement import Measurement

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveFit:
    """The fits to one measurement."""

    measurement: Measurement
    kohlrausch: Kohlrausch
    sweep: Sweep  # what the kernels are fitted to: the measured sweep, or the Kohlrausch function converted
    kernels: dict[str, KernelFit] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """The fits to one or several measurements. `kohlrausch` and `kernels` are those of the first."""

    curves: list[CurveFit]
    inputs: dict[str, Any]
    warnings: tuple[str, ...]

    @property
    def kohlrausch(self) -> Kohlrausch:
        return self.curves[0].kohlrausch

    @property
    def kernels(self) -> dict[str, KernelFit]:
        return self.curves[0].kernels

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints and `save` stores."""
        curves = [_curve_record(curve) for curve in self.curves]
        first: dict[str, Any] = {key: curves[0][key] for key in ("kohlrausch", "kernels") if key in curves[0]}
        return {**first, "curves": curves, "inputs": self.inputs, "warnings": self.warnings}

    def save(self, path: PathLike) -> None:
        """Write a JSON file, which `report` reads."""
        write_record(path, "fit", FORMAT_VERSION, self.as_dict())


def _curve_record(curve: CurveFit) -> dict[str, Any]:
    m, k, sweep = curve.measurement, curve.kohlrausch, curve.sweep

    def parts(modulus: Array) -> dict[str, Array]:
        return dict(zip(sweep.parts, np.split(sweep.select(modulus), len(sweep.parts)), strict=True))

    record: dict[str, Any] = {
        "name": m.name,
        "unit": m.unit,
        "kohlrausch": {name: getattr(k, name) for name in (*NAMES, "errors", "rms", "undetermined")},
        "sweep": {"omega_rad_s": sweep.omega, "kohlrausch": parts(k.modulus(sweep.omega))},
    }
    if m.time is None:
        record["sweep"]["measured"] = sweep.parts
    else:
        record["relaxation"] = {"time_s": m.time, "measured": m.relaxation, "residuals": k.residuals}
    for family, fitted in curve.kernels.items():
        p = fitted.parameters
        derived = {"memory_time": p["tau"], "r": p["tau"] ** -p.get("b", 1)} if "tau" in p else {}
        described = {"spec": str(fitted.kernel), "errors": fitted.errors, "undetermined": fitted.undetermined}
        record.setdefault("kernels", {})[family] = {"rms": fitted.rms, **p, **derived, **described}
        record["sweep"][family] = parts(fitted.modulus)
    return record
