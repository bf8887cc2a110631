"""Viscoelastic moduli of glasses from their atoms.

The names here are the public interface. Each is imported on first use, so that post-processing never starts
MPI and the command line answers at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from lmpvisco.errors import AccuracyWarning, InputError
from lmpvisco.version import __version__

if TYPE_CHECKING:
    from lmpvisco.experiment.fit import Fit, fit
    from lmpvisco.experiment.kohlrausch import Kohlrausch
    from lmpvisco.experiment.measurement import Measurement, read_measurement
    from lmpvisco.harmonic.assembly import Hessian
    from lmpvisco.hook.attach import Hook, attach
    from lmpvisco.hook.run import run
    from lmpvisco.jobs.dma import DmaResult, dma
    from lmpvisco.jobs.hessian import hessian
    from lmpvisco.jobs.kernel import MeasuredKernel, kernel
    from lmpvisco.jobs.modes import Modes, modes
    from lmpvisco.jobs.spectrum import spectrum
    from lmpvisco.jobs.study import Study, quench, study
    from lmpvisco.reporting.report import plot, report
    from lmpvisco.response.density import DensityOfStates, density_of_states
    from lmpvisco.response.kernels import Exponential, Markovian, Prony, Stretched, Tabulated
    from lmpvisco.response.moduli import Moduli, moduli
    from lmpvisco.response.relaxation import PronySeries, Relaxation, prony_series, relaxation
    from lmpvisco.response.spectrum import Spectrum
    from lmpvisco.runtime.doctor import doctor

_MODULES = {
    "runtime.doctor": "doctor",
    "experiment.fit": "Fit fit",
    "experiment.kohlrausch": "Kohlrausch",
    "experiment.measurement": "Measurement read_measurement",
    "harmonic.assembly": "Hessian",
    "jobs.dma": "DmaResult dma",
    "jobs.hessian": "hessian",
    "hook.attach": "Hook attach",
    "jobs.kernel": "MeasuredKernel kernel",
    "jobs.modes": "Modes modes",
    "hook.run": "run",
    "jobs.spectrum": "spectrum",
    "jobs.study": "Study quench study",
    "reporting.report": "plot report",
    "response.density": "DensityOfStates density_of_states",
    "response.kernels": "Exponential Markovian Prony Stretched Tabulated",
    "response.moduli": "Moduli moduli",
    "response.relaxation": "PronySeries Relaxation prony_series relaxation",
    "response.spectrum": "Spectrum",
}

__all__ = [
    "AccuracyWarning",
    "DensityOfStates",
    "DmaResult",
    "Exponential",
    "Fit",
    "Hessian",
    "Hook",
    "InputError",
    "Kohlrausch",
    "Markovian",
    "MeasuredKernel",
    "Measurement",
    "Modes",
    "Moduli",
    "Prony",
    "PronySeries",
    "Relaxation",
    "Spectrum",
    "Stretched",
    "Study",
    "Tabulated",
    "__version__",
    "attach",
    "density_of_states",
    "dma",
    "doctor",
    "fit",
    "hessian",
    "kernel",
    "modes",
    "moduli",
    "plot",
    "prony_series",
    "quench",
    "read_measurement",
    "relaxation",
    "report",
    "run",
    "spectrum",
    "study",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"lmpvisco.{module}"), name)
    raise AttributeError(f"module 'lmpvisco' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
