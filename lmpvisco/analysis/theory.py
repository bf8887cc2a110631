"""The harmonic theory as a source of moduli: spectra under a memory kernel.

C*(ω) is the sum over the modes in `spectra/mode_sum.py`, and E(t) is the inverse Laplace transform
of E*(ω = −is)/s. At a temperature, the affine term can be taken from a thermal run.
"""

import copy
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lmpvisco.arrays import Array, mean_and_error, significant
from lmpvisco.display.content import Content
from lmpvisco.errors import (
    InputError,
    argument,
    notices_of,
    warn,
    warning_fields,
    with_new_kinds,
    withhold_warnings,
)
from lmpvisco.kernels.models import FromSimulation, Kernel, as_kernel, friction
from lmpvisco.response.checks import without_pressure_warning
from lmpvisco.response.isotropic import (
    prestress_term,
)
from lmpvisco.response.material import as_one_material
from lmpvisco.response.source import Estimate, Quantity, Source, cutoff_note
from lmpvisco.spectra.figures import spectra_content
from lmpvisco.spectra.mode_cutoff import above_cutoff, cutoff_warnings
from lmpvisco.spectra.mode_sum import (
    LANCZOS_WARNING_LEVEL,
    error_scale,
    isotropic_response,
    lowest_convergent,
    mode_sum,
    truncation_error,
)
from lmpvisco.spectra.spectrum import (
    Spectrum,
    by_origin,
    mixed_origins,
    origin_label,
    pressure_warning,
    warnings_of,
)
from lmpvisco.thermal_run.groups import Runs, as_runs

ILLUSTRATIVE_KERNEL = "stretched:nu0=300,tau=0.1,b=0.58"


# The inverse Laplace transform is Bromwich's integral by the trapezoid rule, with Euler's
# acceleration (Abate and Whitt 1995).
_SHIFT = 20.0  # the contour is at Re s = _SHIFT/(2t), which leaves an error of e^(−_SHIFT)
_TERMS = 24  # the number of terms before Euler's average begins
_AVERAGED = 14  # the order of Euler's binomial average over the partial sums
_MAX_RINGING_TERMS = 500  # the largest number of terms that are added to resolve the ringing


class TheorySource(Source):
    """The nonaffine harmonic theory: spectra, each under its own memory kernel."""

    name = "spectrum"
    sample_type = Spectrum
    file_kind = "spectrum"
    illustrative_kernel = ILLUSTRATIVE_KERNEL
    reports_relaxation = False
    omega_range = time_range = (0.0, math.inf)

    def __init__(
        self,
        spectra: list[Spectrum],
        kernels: Sequence[Kernel | str],
        affine: Runs | None = None,
        omega: Array | None = None,
    ) -> None:
        """Take one kernel for all spectra, or one for each. `omega` replaces the default grid."""
        with withhold_warnings() as found:
            with_affine = with_thermal_affine(spectra, affine)
            self.kernels = [as_kernel(kernel) for kernel in kernels]
        kept, about_averaging = as_one_material(spectra)
        about_averaging += mixed_origins(list(kept.values()))
        self.spectra = [with_affine[index] for index in kept]
        if len(self.kernels) > 1:
            self.kernels = [self.kernels[index] for index in kept]
        self.pairs = list(zip(self.spectra, itertools.cycle(self.kernels)))
        self.samples = len(kept)
        self.units = spectra[0].units
        self.omega = omega
        self.kernel = getattr(self.kernels[0], "__name__", str(self.kernels[0]))
        self.assumed = not all(isinstance(kernel, FromSimulation) for kernel in self.kernels)
        # The warning about pressure is made again, since `affine` may have changed the stress.
        inherited = warnings_of(self.spectra)
        self.notices = [*found, *without_pressure_warning(inherited), *about_averaging]
        for spectrum in self.spectra:
            self.notices = with_new_kinds(self.notices, pressure_warning(spectrum))

    @classmethod
    def from_samples(cls, samples: list[Any], kernel: Any = None, affine: Any = None) -> Source:
        if kernel is None:
            raise InputError(
                f"a spectrum needs a memory kernel: give {argument('kernel')}, or make a thermal "
                "run, which needs none"
            )
        return cls(samples, [kernel], affine)

    def with_prestress(self) -> Source:
        source = self._with_spectra(
            [replace(own, affine=own.affine + prestress_term(own.stress)) for own in self.spectra]
        )
        source.notices = without_pressure_warning(self.notices)
        return source

    def with_mode_cutoff(self, cutoff: float) -> Source:
        source = self._with_spectra([above_cutoff(spectrum, cutoff) for spectrum in self.spectra])
        source.mode_cutoff = float(cutoff)
        source.notices = cutoff_warnings(list(self.notices), self.spectra, cutoff)
        return source

    def _with_spectra(self, spectra: list[Spectrum]) -> "TheorySource":
        source = copy.copy(self)
        source.spectra, source.pairs = spectra, list(zip(spectra, itertools.cycle(self.kernels)))
        return source

    def dynamic(self, omega: Array, quantity: Quantity) -> Estimate:
        values, bounds = [], []
        arguments = itertools.cycle([_mode_sum_argument(kernel, omega) for kernel in self.kernels])
        for spectrum, z in zip(self.spectra, arguments, strict=False):
            tensor, bound = mode_sum(spectrum, z), truncation_error(spectrum, z)
            _warn_if_unconverged(spectrum, omega, z, bound / error_scale(spectrum, tensor))
            if not np.isfinite(tensor).all():
                warn(
                    "undamped-resonance",
                    "a frequency falls on an undamped mode, where the modulus is infinite",
                )
            values.append(quantity(tensor))
            bounds.append(bound)
        return Estimate(*mean_and_error(np.array(values)), np.mean(bounds, axis=0))

    def relaxation(self, time: Array, modulus: str, inertia: bool) -> Estimate:
        if any(spectrum.unstable_modes for spectrum in self.spectra):
            which = "" if self.mode_cutoff is None else " beyond the cutoff"
            raise InputError(
                f"the spectrum has unstable modes{which}, so its stress after a step grows without "
                "bound. Use `moduli`, or take the relaxation from a thermal run"
            )
        values = [_inverse_laplace(*pair, time, modulus, inertia) for pair in self.pairs]
        return Estimate(*mean_and_error(np.array(values)))

    def long_term(self, modulus: str) -> float:
        at_rest = np.zeros(1, complex)
        return float(np.mean([isotropic_response(s, modulus)(at_rest).real for s in self.spectra]))

    @property
    def description(self) -> str:
        kernel = f"ASSUMED kernel\n{self.kernel}" if self.assumed else "simulated kernel"
        return f"theory, {kernel}\n{cutoff_note(self.mode_cutoff, self.units)}".strip()

    def default_omega(self) -> Array:
        """Return the default frequencies, with 40 per decade.

        They go from well below the slowest relaxation to above the fastest vibration.
        """
        if self.omega is not None:
            return self.omega
        top = np.log10(3 * max(abs(spectrum.omega).max() for spectrum in self.spectra) or 1)
        slowest = max(np.max(getattr(kernel, "tau", 1e-100)) for kernel in self.kernels)
        bottom = min(top - 4, -np.log10(slowest) - 3)
        if self.mode_cutoff is not None:  # the plateau begins where ω ν is below every |λ|
            damping = max(abs(friction(kernel, np.zeros(1))[0]) for kernel in self.kernels)
            bottom = min(bottom, np.log10(self.mode_cutoff**2 / max(damping, self.mode_cutoff)) - 2)
        return np.logspace(bottom, top, int(40 * (top - bottom)) + 1)

    def default_times(self, inertia: bool) -> Array:
        """Return 10 times per decade, from within the fastest vibration to beyond all creep."""
        spectrum, kernel = self.pairs[0]
        softest = abs(spectrum.eigenvalues[~spectrum.floppy]).min(initial=1.0)
        memory = np.max(getattr(kernel, "tau", 0)) * 7 ** (1 / getattr(kernel, "b", 1))
        creep = 10 * abs(friction(kernel, np.zeros(1))[0]) / softest
        slowest = max(memory, creep, 100 / np.sqrt(softest))
        ends = np.log10([0.1 / spectrum.omega.max(initial=1.0), slowest])
        return np.logspace(ends[0], ends[1], int(10 * np.ptp(ends)) + 1)

    @classmethod
    def grouped(cls, samples: list[Any], label: str) -> dict[str, list[Any]]:
        """Group the spectra by the temperature of their glasses, if they have several."""
        groups = by_origin(samples)
        if len(groups.keys() - {None}) < 2:
            return {label: samples}
        units = samples[0].units
        return {origin_label(t, units) if t else label: own for t, own in groups.items()}

    @classmethod
    def report_section(
        cls, groups: dict[str, list[Any]], frequency_unit: str, colours: dict[str, str]
    ) -> Content:
        return spectra_content(groups, frequency_unit, colours)


def _mode_sum_argument(kernel: Kernel, omega: Array) -> Array:
    """Return z = ω² − iω ν̃(ω)."""
    nu = friction(kernel, omega)
    if (negative := nu.real < -1e-9 * abs(nu)).any():
        warn(
            "negative-friction",
            f"the kernel's friction is negative at {_span(omega[negative])}, so the loss is "
            "negative there",
        )
    return omega**2 - 1j * omega * nu


def with_thermal_affine(spectra: list[Spectrum], affine: Runs | None) -> list[Spectrum]:
    """Return the spectra with the mean affine term and the mean stress of thermal runs.

    `affine` is one run for all spectra, or one for each. If it is None, nothing is changed.
    """
    if affine is None:
        return spectra
    runs = [replace(run, prestress=False) if run.prestress else run for run in as_runs(affine)]
    if len(runs) not in (1, len(spectra)):
        raise InputError(
            f"{argument('affine')} must be one thermal run, or one for each of the "
            f"{len(spectra)} spectra"
        )
    updated = []
    for index, spectrum in enumerate(spectra):
        run = runs[index % len(runs)]
        if run.units is not spectrum.units:
            raise InputError(
                "a spectrum and a thermal run must both be in reduced units, or both in physical "
                "units"
            )
        same_atoms = run.atoms == spectrum.atoms and abs(run.mass / spectrum.mass - 1) < 1e-6
        if not same_atoms or abs(run.volume / spectrum.volume - 1) > 0.1:
            warn(
                "affine-mismatch",
                f"the thermal run ({run.atoms:,} atoms in a volume of {run.volume:.5g}) is not of "
                f"the spectrum's glass ({spectrum.atoms:,} atoms in a volume of "
                f"{spectrum.volume:.5g}), so its affine term may not match these modes",
            )
        notes = warning_fields(notices_of(spectrum) + notices_of(run))
        updated.append(replace(spectrum, affine=run.affine, stress=run.stress, **notes))
    return updated


def _span(omega: Array) -> str:
    return f"ω = {omega.min():.3g}" + (f" to {omega.max():.3g}" if len(omega) > 1 else "")


def _warn_if_unconverged(spectrum: Spectrum, omega: Array, z: Array, relative_error: Array) -> None:
    """Warn where the Lanczos error is too large, and suggest settings that would converge."""
    if not (poor := relative_error > LANCZOS_WARNING_LEVEL).any():
        return
    smallest_friction = (abs(z.imag) / np.sqrt(np.maximum(abs(z.real), 1e-300)))[poor].min()
    remedy = argument("method", "full")
    # More steps do not help without friction, or at frequencies below those of unstable modes.
    if smallest_friction and omega[poor].min() >= lowest_convergent(spectrum):
        suggested = significant(0.9 * smallest_friction, 2)
        remedy = (
            f"{argument('friction', suggested)} and {argument('tolerance', 1e-4)} (and a larger "
            f"{argument('max_steps')}, if a warning asks for it), or with {remedy}"
        )
    warn(
        "lanczos-unconverged",
        f"the Lanczos spectrum is not converged for this kernel at {_span(omega[poor])}: the error "
        f"may reach {relative_error.max():.2g} times the shear modulus. Rerun `spectrum` with "
        f"{remedy}",
    )


def _inverse_laplace(
    spectrum: Spectrum, kernel: Kernel, times: Array, modulus: str, inertia: bool
) -> Array:
    """Return the relaxation modulus of one spectrum: the inverse Laplace transform of E*/s.

    To resolve the ringing, the series must reach the fastest vibration, which takes more terms at
    later times. After `horizon` those terms are left out, and the result is a mean over the
    vibrations. The number of Lanczos steps also limits the time up to which the ringing is right.
    """
    response = isotropic_response(spectrum, modulus)
    band = np.array([spectrum.omega.max()])
    fastest = (
        1.1 * np.sqrt(band**2 + abs(band * friction(kernel, band).imag))[0] if inertia else 0.0
    )
    horizon = _MAX_RINGING_TERMS * np.pi / fastest if inertia else np.inf
    resolved_until = min(
        horizon,
        spectrum.provenance.get("steps", 0) / band[0] if spectrum.residuals.any() else np.inf,
    )
    if inertia and (times > resolved_until).any():
        damping = friction(kernel, np.linspace(0.05, 1, 20) * fastest).real.min() / 2
        if damping * times[times > resolved_until].min() < 5:
            warn(
                "ringing-unresolved",
                f"the modes still ring after t = {resolved_until:.3g} {spectrum.units.time}, but "
                "E(t) does not resolve the ringing there, and is correct only as a mean over the "
                "vibrations. Leave out inertia to get that mean",
            )
    weights = np.array([math.comb(_AVERAGED, k) for k in range(_AVERAGED + 1)]) / 2**_AVERAGED
    values = np.empty(len(times))
    for index, t in enumerate(times):
        k = np.arange(_TERMS + _AVERAGED + (int(fastest * t / np.pi) if t <= horizon else 0))
        s = (_SHIFT + 2j * np.pi * k) / (2 * t)
        z = -s * friction(kernel, -1j * s) - (s**2 if inertia else 0)
        terms = (-1.0) ** k * (response(z) / s).real
        values[index] = (
            np.exp(_SHIFT / 2) / t * (np.cumsum(terms)[-len(weights) :] - terms[0] / 2) @ weights
        )
    return values
