"""The values of a fit, which its text and its charts read. `result.py` documents the fields."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmpvisco.arrays import Array
from lmpvisco.curves.estimation import FrequencySweep
from lmpvisco.curves.kohlrausch import Kohlrausch
from lmpvisco.curves.measurement import Measurement
from lmpvisco.display.result import WithWarnings
from lmpvisco.errors import InputError
from lmpvisco.fitting.kernel_fit import KernelFit
from lmpvisco.fitting.laws import Arrhenius
from lmpvisco.fitting.master import MasterCurve
from lmpvisco.response.prony import PronySeries


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FittedCurve:
    """The fields of a `CurveFit`."""

    measurement: Measurement
    kohlrausch: Kohlrausch
    sweep: FrequencySweep
    kernels: dict[str, KernelFit] = field(default_factory=dict)

    @property
    def _is_simulated(self) -> bool:
        """Whether the curve is from a thermal run. Only those have standard errors."""
        return self.measurement.standard_error is not None

    def _parts_by_model(self) -> dict[str, dict[str, Array]]:
        """Return the fitted parts of the sweep for each model and, if it is one, as measured."""
        sweep = self.sweep
        moduli = {"kohlrausch": self.kohlrausch.modulus(sweep.omega)}
        moduli |= {family: fitted.modulus for family, fitted in self.kernels.items()}
        parts = {
            model: dict(
                zip(sweep.parts, np.split(sweep.select(own), len(sweep.parts)), strict=True)
            )
            for model, own in moduli.items()
        }
        return parts | ({"measured": sweep.parts} if self.measurement.time is None else {})


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FittedValues(WithWarnings):
    """The fields of a `Fit`."""

    curves: Sequence[FittedCurve]
    inputs: dict[str, Any]
    arrhenius: Arrhenius | None = None
    master: MasterCurve | None = None
    prony: PronySeries | None = None
    temperature_sweeps: list[dict[str, Any]] = field(default_factory=list)
    _curves_from_sweeps: bool = False
    _scale: str = "K"  # "C" if the user's files or arguments give temperatures in °C

    @property
    def _has_isotherms(self) -> bool:
        """Whether the curves were measured as such, and are not shifted temperature sweeps."""
        return bool(self.curves) and not self._curves_from_sweeps

    @property
    def kohlrausch(self) -> Kohlrausch:
        """The Kohlrausch fit of the first curve."""
        return self._first_curve.kohlrausch

    @property
    def kernels(self) -> dict[str, KernelFit]:
        """The kernel fits of the first curve."""
        return self._first_curve.kernels

    @property
    def _first_curve(self) -> FittedCurve:
        if not self.curves:
            raise InputError("this fit has only the transitions in `temperature_sweeps`")
        return self.curves[0]
