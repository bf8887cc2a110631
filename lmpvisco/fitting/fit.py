"""The public function `fit`, which reads the measured curves and runs every fit on them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from lmpvisco.analysis.sources import read_sample
from lmpvisco.arrays import as_list
from lmpvisco.curves.estimation import make_sweep, measured_sweep
from lmpvisco.curves.kohlrausch import fit_kohlrausch
from lmpvisco.curves.measurement import MIN_POINTS, Measurement, with_field
from lmpvisco.curves.ramp import SAME_FREQUENCY, Ramp, combine_frequencies
from lmpvisco.disk.files import PathLike, existing_file
from lmpvisco.errors import (
    InputError,
    Notice,
    argument,
    collect_warnings,
    issue,
    notice,
    notices_of,
    require_choice,
    require_positive,
    warn,
    warning_fields,
    withhold_warnings,
)
from lmpvisco.fitting.labels import merge_by_curve
from lmpvisco.fitting.laws import LN10, Arrhenius, fit_arrhenius
from lmpvisco.fitting.master import MasterCurve, master_curve
from lmpvisco.fitting.prony_fit import fit_prony
from lmpvisco.fitting.ramp_fit import RampFit, fit_ramp
from lmpvisco.fitting.result import CurveFit, Fit
from lmpvisco.fitting.simulated import fit_simulated, simulated_curve
from lmpvisco.fitting.through_spectrum import with_kernels
from lmpvisco.measured_tables.heading_units import parse_quantity
from lmpvisco.measured_tables.reading import each_usable, read_curves
from lmpvisco.measured_tables.temperatures import as_kelvin, scale_of
from lmpvisco.measured_tables.trace import ReadOptions
from lmpvisco.response.isotropic import MODULUS_NAMES
from lmpvisco.response.source import Source
from lmpvisco.runtime.progress import with_progress
from lmpvisco.spectra.spectrum import Samples, as_samples
from lmpvisco.thermal_run.result import Thermal
from lmpvisco.version import __version__

FORMS = ("rescaled", "absolute")
# Two times in s or two frequencies in rad/s. Each may instead be a text with its unit.
Range = Sequence[str | float]
HOLDABLE_PARAMETERS = ("nu", "nu0", "tau", "b", "time_shift")


def fit(
    measurements: PathLike | Measurement | Thermal | Sequence[PathLike | Measurement | Thermal],
    spectrum: Samples | None = None,
    *,
    zero_baseline: bool = False,
    form: str = "rescaled",
    modulus: str | None = None,
    share_nu0: bool = False,
    hold: Mapping[str, float] | None = None,
    relative: bool = False,
    fit_range: Range | None = None,
    temperature: Sequence[str | float] | None = None,
    master: str | float | None = None,
    prony: bool = False,
    terms: int | None = None,
    **reading: Any,
) -> Fit:
    """Fit the Kohlrausch (KWW) function to measured curves and, with a spectrum, memory kernels.

    The Kohlrausch function is σ(t) = σ∞ + σ₀ exp(−(t/τ)^β). A frequency sweep is fitted with its
    transform. With a spectrum, the Markovian, exponential and stretched kernels are each fitted.
    Curves at several temperatures can also be shifted to a master curve (time-temperature
    superposition). A temperature sweep gives Tg and, from several frequencies, the activation
    energy, β and τ(T).

    Parameters
    ----------
    measurements : path, Measurement, Thermal, or a list of these
        The stress relaxations, frequency sweeps or temperature sweeps. Every curve in a file is
        fitted, and one that cannot be used is left out with a warning. For a thermal run or its
        file, the curve is the relaxation modulus without its ringing.
    spectrum : Spectrum, path, or a list of these, default None
        The spectra from which the theory computes the moduli for each kernel: one for all curves,
        one per item of `measurements`, or one per curve. With None, no kernel is fitted.
    zero_baseline : bool, default False
        If True, fix σ∞ at zero.
    form : {"rescaled", "absolute"}, default "rescaled"
        The model for the kernel fits. The rescaled form is Eqs. 6-7 of Cui et al.:
        E′ = E_A − A Re S and E″ = −B Im S. Here S is the sum over the modes divided by its static
        value, and E_A, A and B are free constants. The absolute form is the modulus of the
        spectrum itself, in GPa, and has no such constants.
    modulus : {"young", "shear", "bulk", "longitudinal"}, default None
        The modulus that was measured, or that is taken from a thermal run. With None, it is the
        one that the file or the `Measurement` names, and otherwise Young's modulus.
    share_nu0 : bool, default False
        If True, fit one value of ν₀ to all the curves.
    hold : dict of str to float, default None
        Kernel parameters to keep fixed, with their values. The keys are ``"nu"`` (1/ps), ``"nu0"``
        (1/ps²), ``"tau"`` (ps), ``"b"`` and ``"time_shift"``. The time shift is the number of
        picoseconds in the theory per second of the experiment. It is 1e12 by default. In the
        rescaled form, holding ``"tau"`` or ``"nu"`` makes it a fitted parameter of the kernels
        that have that parameter. With None, all parameters of the kernels are fitted.
    relative : bool, default False
        If True, divide each residual by its measured value. Use this for data that span decades.
    fit_range : pair of float or str, default None
        Fit only the points between two times in s, or two frequencies in rad/s. A limit may also
        be a text with its unit, such as ``"2min"`` or ``"50Hz"``. With None, all points are fitted.
    temperature : list of float or str, default None
        The temperature of each curve, in K or as a text such as ``"360C"``. With None, the curves
        keep the temperatures that they came with.
    master : float or str, default None
        The reference temperature of a master curve, in K or as a text such as ``"360C"``. With
        None, no master curve is made.
    prony : bool, default False
        If True, also fit a Prony series to the master curve, or to the curve if there is only one.
    terms : int, default None
        The largest number of terms in the Prony series. Their relaxation times are then fitted
        too. With None, the relaxation times are fixed, at two per decade.

    Returns
    -------
    Fit
        The fits to each curve, with the Arrhenius law of τ, the master curve and the Prony series
        where these apply.

    Other Parameters
    ----------------
    columns : list of str, default None
        What each column of a file holds, in order: ``"time"``, ``"stress"``, ``"modulus"``,
        ``"frequency"``, ``"storage"``, ``"loss"``, ``"tan_delta"``, ``"magnitude"``,
        ``"phase"``, ``"temperature"``, ``"strain"``, or ``"_"`` to skip it. This keyword and those
        below control how files are read, as in `read_measurement`. With None, each is determined
        from the file.
    time_unit : str, default None
        The unit of the times, such as ``"s"`` or ``"min"``.
    frequency_unit : str, default None
        The unit of the frequencies, such as ``"Hz"`` or ``"rad/s"``.
    modulus_unit : str, default None
        The unit of the moduli or stresses, such as ``"MPa"``.
    temperature_unit : {"C", "K"}, default None
        The unit of a column of temperatures.
    strain : float, default None
        The step of strain, which converts a stress to a modulus.
    sheet : str, default None
        The name of the sheet to read from a workbook.
    decimal : {"point", "comma"}, default None
        The decimal separator.
    time_origin : float or str, default None
        The time at which the strain was applied, in s or as a text such as ``"2min"``.
    curve : int or list of int, default None
        The curves to take from a file, counted from 1. With None, all are taken.

    Examples
    --------
    >>> import lmpvisco
    >>> result = lmpvisco.fit("relaxation.csv", master="360C")
    >>> [round(curve.kohlrausch.beta, 1) for curve in result.curves]
    [0.6, 0.6, 0.6]
    >>> round(result.master.arrhenius.energy, 1)  # the activation energy in eV
    2.0
    """
    require_choice("form", form, FORMS)
    require_choice("modulus", modulus or "young", MODULUS_NAMES)
    hold = dict(hold or {})
    for name in hold:
        require_choice(f"a parameter in {argument('hold')}", name, HOLDABLE_PARAMETERS)
    require_positive(**{f"{name} in {argument('hold')}": value for name, value in hold.items()})
    if terms is not None and not (prony and terms >= 1):
        raise InputError(f"{argument('terms')} needs {argument('prony')}, and must be at least 1")
    reference = None if master is None else as_kelvin(master, "master")
    given = as_list(measurements)
    if not given:
        raise InputError("no measurement was given")
    inputs: dict[str, Any] = {
        "zero_baseline": zero_baseline,
        "relative": relative,
        **reading,
        "fit_range": fit_range,
        "master": master,
        "temperature": None if temperature is None else as_list(temperature),
        "versions": {"lmpvisco": __version__},
    }

    with withhold_warnings() as messages:
        options = ReadOptions(**reading)
        for path in (item for item in given if isinstance(item, str | os.PathLike)):
            existing_file(path, "measurement")
        read = each_usable(given, lambda item: _measurements_of(item, modulus, options))
        sources = [[pair for pair in own or () if not isinstance(pair, Ramp)] for own in read]
        ramps = combine_frequencies([r for own in read for r in own or () if isinstance(r, Ramp)])
        found = _with_temperatures([pair for source in sources for pair in source], temperature)
        if prony and reference is None and len(found) > 1:
            raise InputError(
                f"a Prony series is fitted to one curve, but there are {len(found)} curves: "
                f"give {argument('master')} or {argument('curve')}"
            )
        curves = [
            _fit_curve(within(measurement, fit_range), run, zero_baseline, relative)
            for measurement, run in with_progress(found, "fitting", " curves")
        ]
        sweeps = [
            fit_ramp(
                _ramp_within(ramp, None if found else fit_range),
                None if found else reference,
                zero_baseline,
                relative,
            )
            for ramp in ramps
        ]
        if not found:  # each sweep then gives one curve: its rows, shifted to one temperature
            curves = _shifted_sweeps(
                sweeps, relative, reference is not None or prony, spectrum is not None
            )
        if spectrum is not None:
            spectra = as_samples(spectrum)
            issue(item.about("spectrum") for sample in spectra for item in notices_of(sample))
            inputs |= {
                "form": form,
                "modulus": curves[0].measurement.modulus,
                "share_nu0": share_nu0,
                "hold": hold,
            }
            inputs["spectra"] = [sample.provenance for sample in spectra]
            # With one spectrum per input, all the curves of that input share it.
            if found and len(spectra) == len(sources):
                spectra = [
                    sample for sample, source in zip(spectra, sources, strict=True) for _ in source
                ]
            curves = with_kernels(curves, spectra, form, hold, share_nu0)
        measured = [curve.measurement for curve in curves]
        scales = [own._scale for own in measured] + [ramp.scale for ramp in ramps]
        scale = "C" if "C" in scales else scale_of(master, *inputs["temperature"] or ())
        shifted, series = None, None
        if reference is not None and not found:
            shifted = sweeps[0].master
        elif reference is not None:
            shifted = master_curve(measured, reference, scale, zero_baseline, relative)
        if prony:
            series = fit_prony(shifted.measurement if shifted else measured[0], terms, relative)
        arrhenius = _arrhenius_of_tau(curves) if found else sweeps[0].arrhenius
    with collect_warnings() as notes:
        messages = _undetermined_warnings(curves, shifted if found else None) + messages
        issue(merge_by_curve(messages, [measurement.name for measurement in measured]))
    return Fit(
        curves=curves,
        inputs=inputs,
        **warning_fields(notes),
        arrhenius=arrhenius,
        master=shifted,
        prony=series,
        temperature_sweeps=[sweep.record for sweep in sweeps],
        _curves_from_sweeps=not found,
        _scale=scale,
    )


def _shifted_sweeps(
    sweeps: list[RampFit], relative: bool, needs_one: bool, needs_any: bool
) -> list[CurveFit]:
    """Return the shifted curve of each temperature sweep that determines an activation energy."""
    masters = [sweep.master for sweep in sweeps if sweep.master is not None]
    if needs_one and len(sweeps) > 1:
        raise InputError(
            f"a master curve or a Prony series is made from one temperature sweep, but there are "
            f"{len(sweeps)}: give one file, or choose a sweep with {argument('curve')}"
        )
    if not masters and (needs_one or needs_any):
        raise InputError(
            f"{sweeps[0].record['name']} is a temperature sweep that gives no activation energy, "
            f"which needs two or more frequencies. Leave out {argument('master')}, "
            f"{argument('prony')} and {argument('spectrum')} to get its glass transition"
        )
    return [
        CurveFit(
            measurement=m.measurement,
            kohlrausch=m.kohlrausch,
            sweep=measured_sweep(m.measurement, relative),
        )
        for m in masters
    ]


def _ramp_within(ramp: Ramp, limits: Range | None) -> Ramp:
    """Return the rows of a temperature sweep whose frequencies lie between two limits."""
    if limits is None:
        return ramp
    if len(limits) != 2:
        raise InputError(f"{argument('fit_range')} must be two frequencies")
    low, high = sorted(parse_quantity(limit, "frequency", "fit_range") for limit in limits)
    inside = (ramp.omega >= low * (1 - SAME_FREQUENCY)) & (
        ramp.omega <= high * (1 + SAME_FREQUENCY)
    )
    if inside.sum() < MIN_POINTS:
        raise InputError(f"{ramp.name} has no frequency within {argument('fit_range')}")
    note = f"only the frequencies from {low:g} to {high:g} rad/s are fitted"
    return replace(ramp[inside], notes=(*ramp.notes, note))


def _measurements_of(
    item: Any, modulus: str | None, reading: ReadOptions
) -> list[tuple[Measurement, Source | None] | Ramp]:
    """Return the sweeps in one input, and its curves, each with its source if it is simulated."""
    path = str(item) if isinstance(item, str | os.PathLike) else None
    # Text tables are not examined here, because the reader has its own messages for them.
    if not isinstance(item, Measurement) and (path is None or h5py.is_hdf5(path)):
        kind, sample = read_sample(item)
        if kind.illustrative_kernel is not None:
            raise InputError(
                f"{path or 'the input'} is a {kind.name}, not a curve to fit: give it as "
                f"{argument('spectrum')}, together with a measurement"
            )
        source = kind.from_samples([sample])
        return [(simulated_curve(source, path, modulus or "young"), source)]
    found: list[Measurement | Ramp] = (
        [item] if isinstance(item, Measurement) else read_curves(item, reading)
    )
    if modulus is not None:
        found = [_as_modulus(curve, modulus) for curve in found]
    return [curve if isinstance(curve, Ramp) else (curve, None) for curve in found]


def _as_modulus(curve: Measurement | Ramp, modulus: str) -> Measurement | Ramp:
    if isinstance(curve, Measurement):
        return with_field(curve, "modulus", modulus)
    return replace(curve, modulus=modulus, notes=(*curve.notes, f"modulus: {modulus}, as given"))


def _with_temperatures(
    found: list[tuple[Measurement, Source | None]], temperature: Sequence[str | float] | None
) -> list[tuple[Measurement, Source | None]]:
    """Give each curve the temperature that the user specified, if there is one."""
    if temperature is None:
        return found
    kelvins = [as_kelvin(value, "temperature") for value in as_list(temperature)]
    if len(kelvins) != len(found):
        raise InputError(
            f"{argument('temperature')} needs one value for each of the {len(found)} curves, "
            f"but has {len(kelvins)}"
        )
    return [
        (with_field(measurement, "temperature", kelvin), run)
        for (measurement, run), kelvin in zip(found, kelvins, strict=True)
    ]


def _fit_curve(
    measurement: Measurement, run: Source | None, zero_baseline: bool, relative: bool
) -> CurveFit:
    """Fit the Kohlrausch function to one curve, and prepare the sweep for the kernel fits."""
    if run is None:
        kohlrausch = fit_kohlrausch(measurement, zero_baseline, relative)
    else:
        kohlrausch = fit_simulated(measurement, run, zero_baseline, relative)
    if measurement.time is None:
        return CurveFit(
            measurement=measurement,
            kohlrausch=kohlrausch,
            sweep=measured_sweep(measurement, relative),
        )
    # Convert the fit to a frequency sweep, but only at ω = 1/t for the measured range of times.
    omega = 1 / np.geomspace(measurement.time[-1], measurement.time[measurement.time > 0][0], 80)
    converted = kohlrausch.modulus(omega)
    sweep = make_sweep(omega, relative, storage=converted.real, loss=converted.imag)
    return CurveFit(measurement=measurement, kohlrausch=kohlrausch, sweep=sweep)


def _arrhenius_of_tau(curves: list[CurveFit]) -> Arrhenius | None:
    """Fit the Arrhenius law to the Kohlrausch τ of the curves that determine τ.

    Return None unless these curves are at two or more temperatures.
    """
    known = [
        curve
        for curve in curves
        if curve.measurement.temperature and "tau_s" not in curve.kohlrausch.undetermined
    ]
    temperature = np.array([curve.measurement.temperature for curve in known])
    if len(known) < 2 or np.ptp(temperature) < 0.5:
        return None
    tau, error = np.transpose(
        [(curve.kohlrausch.tau_s, curve.kohlrausch.errors["tau_s"]) for curve in known]
    )
    law = fit_arrhenius(temperature, np.log10(tau), np.diag((error / tau / LN10) ** 2))
    if law.misses:
        warn(
            "not-arrhenius",
            "τ does not follow the Arrhenius law, so its activation energy is only an average",
        )
    return law


def within(measurement: Measurement, limits: Range | None) -> Measurement:
    """Return the part of a measurement that lies between two times or two frequencies."""
    if limits is None:
        return measurement
    kind, unit = ("time", "s") if measurement.omega is None else ("frequency", "rad/s")
    if len(limits) != 2:
        raise InputError(f"{argument('fit_range')} must be two times or two frequencies")
    low, high = sorted(parse_quantity(limit, kind, "fit_range") for limit in limits)
    inside = (measurement._x >= low * (1 - 1e-9)) & (measurement._x <= high * (1 + 1e-9))
    if inside.sum() < MIN_POINTS:
        raise InputError(
            f"{measurement.name} has fewer than {MIN_POINTS} points from {low:g} to {high:g} "
            f"{unit}. Its points run from {measurement._x[0]:g} to {measurement._x[-1]:g} {unit}: "
            f"change {argument('fit_range')} to include more of them"
        )
    note = (
        f"only the points from {low:g} to {high:g} {unit} are fitted: "
        f"{inside.sum()} of {len(inside)}"
    )
    try:
        return replace(measurement._rows(inside), notes=(*measurement.notes, note))
    except InputError as error:
        raise InputError(f"{argument('fit_range')} leaves too little to fit: {error}") from None


def _undetermined_warnings(curves: list[CurveFit], master: MasterCurve | None) -> list[Notice]:
    """Return warnings about the parameters that the data do not determine.

    For each model, all affected curves get the same text, so that their warnings can be merged.
    """
    models = [
        ("Kohlrausch function", {c.measurement.name: c.kohlrausch.undetermined for c in curves})
    ]
    for family in curves[0].kernels if curves else ():
        models.append(
            (f"{family} fit", {c.measurement.name: c.kernels[family].undetermined for c in curves})
        )
    if master is not None:
        models.append(
            ("Kohlrausch function", {master.measurement.name: master.kohlrausch.undetermined})
        )
    notices = []
    for model, by_curve in models:
        affected = {name: parameters for name, parameters in by_curve.items() if parameters}
        listed = ", ".join(dict.fromkeys(p for parameters in affected.values() for p in parameters))
        some = "one or more of " if len(set(affected.values())) > 1 else ""
        text = f"the data do not determine {some}{listed} of the {model}"
        notices += [notice("parameters-undetermined", text, name) for name in affected]
    return notices
