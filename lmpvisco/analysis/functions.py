"""The public functions that compute the moduli of any source."""

from collections.abc import Iterable
from typing import TypeAlias

from numpy.typing import ArrayLike

import lmpvisco
from lmpvisco.analysis.sources import open_source
from lmpvisco.disk.files import PathLike
from lmpvisco.kernels.models import Kernel
from lmpvisco.response.abaqus import abaqus_text
from lmpvisco.response.moduli import Moduli, moduli_of
from lmpvisco.response.prony import PronySeries, prony_series_of
from lmpvisco.response.relaxation import Relaxation, relaxation_of
from lmpvisco.response.source import Source
from lmpvisco.spectra.spectrum import Spectrum
from lmpvisco.thermal_run.groups import Runs
from lmpvisco.thermal_run.result import Thermal

Sample: TypeAlias = "Spectrum | Thermal | Source | lmpvisco.Study | PathLike"
Sources: TypeAlias = "Sample | Iterable[Sample]"


def moduli(
    spectra: Sources,
    kernel: Kernel | str | None = None,
    omega: ArrayLike | None = None,
    *,
    prestress: bool = False,
    affine: Runs | None = None,
    temperature: float | None = None,
    mode_cutoff: float | None = None,
) -> Moduli:
    """Compute the storage and loss moduli of thermal runs, or of spectra under a memory kernel.

    Parameters
    ----------
    spectra : Spectrum, Thermal, Study, path, or a list of these
        The samples, which are averaged. They must all be spectra or all be thermal runs. A study
        or its folder stands for its thermal runs or, with a `kernel`, for its spectra.
    kernel : str or callable, default None
        The memory kernel, which spectra need and thermal runs do not take. It is a text such as
        ``"stretched:nu0=50,tau=1,b=0.58"``, a kernel object, or any function that maps an array of
        ω in rad/ps to ν̃(ω) in 1/ps.
    omega : array_like, default None
        Angular frequencies in rad/ps. Zero gives the static moduli. By default they cover what
        thermal runs resolve; for spectra, they go from below the slowest relaxation to above the
        fastest vibration.
    prestress : bool, default False
        If True, give the tensor that a stress-strain test measures on the prestressed cell.
        Otherwise it is the second derivative of the energy with respect to Green-Lagrange strain.
    affine : Thermal, path, or a list of these, default None
        Thermal runs from which spectra take their affine term: one for all, or one for each.
    temperature : float, default None
        For a study: the one of its temperatures to take, in K. By default it is the lowest.
    mode_cutoff : float, default None
        For spectra: leave out the modes whose ``|ω|`` is below this value, in rad/ps, whether ω is
        real or imaginary. The instantaneous normal modes of a warm snapshot need this at low
        frequency.

    Returns
    -------
    Moduli
        Complex moduli in GPa. The real part is the storage modulus, and the imaginary part is the
        loss modulus.

    Examples
    --------
    >>> import lmpvisco
    >>> result = lmpvisco.moduli("glass.h5", "markov:nu=5", omega=[0, 1, 10])
    >>> result.young.real.round()  # E′ in GPa
    array([69., 69., 96.])
    >>> result.young.imag.round()  # E″ in GPa
    array([ 0.,  5., 44.])
    >>> result.assumed  # the kernel was not computed from a simulation
    True
    """
    return moduli_of(
        open_source(spectra, kernel, affine, prestress, temperature, mode_cutoff), omega
    )


def relaxation(
    spectra: Sources,
    kernel: Kernel | str | None = None,
    time: ArrayLike | None = None,
    *,
    modulus: str = "young",
    inertia: bool = True,
    affine: Runs | None = None,
    prestress: bool = False,
    temperature: float | None = None,
    mode_cutoff: float | None = None,
) -> Relaxation:
    """Compute the relaxation modulus E(t): the stress after a step of strain, per unit strain.

    E(t) starts at the affine modulus, rings for a few picoseconds, and then creeps to the relaxed
    modulus. For spectra it is the inverse Laplace transform of E*(ω = −is)/s.

    Parameters
    ----------
    spectra : Spectrum, Thermal, Study, path, or a list of these
        The samples, which are averaged. They must all be spectra or all be thermal runs. A study
        or its folder stands for its thermal runs or, with a `kernel`, for its spectra.
    kernel : str or callable, default None
        The memory kernel, which spectra need and thermal runs do not take. It is a text such as
        ``"stretched:nu0=50,tau=1,b=0.58"``, a kernel object, or any function that maps an array of
        ω in rad/ps to ν̃(ω) in 1/ps. Here a function must also accept complex ω.
    time : array_like, default None
        Times after the step, in ps. By default they cover what thermal runs resolve; for spectra,
        they go from within the fastest vibration to beyond the slowest creep.
    modulus : {"young", "shear", "bulk", "longitudinal"}, default "young"
        The isotropic modulus to compute.
    inertia : bool, default True
        If False, leave out the ringing, which does not change the creep. For spectra this drops ω²
        from the sum over the modes. For thermal runs it averages over the vibrations.
    affine : Thermal, path, or a list of these, default None
        Thermal runs from which spectra take their affine term: one for all, or one for each.
    prestress : bool, default False
        If True, give the modulus that a stress-strain test measures, as in `moduli`.
    temperature : float, default None
        For a study: the one of its temperatures to take, in K. By default it is the lowest.
    mode_cutoff : float, default None
        For spectra: the ``|ω|`` in rad/ps below which modes are left out, as in `moduli`.

    Returns
    -------
    Relaxation
        The modulus in GPa at each time, with its standard error.

    Examples
    --------
    >>> import lmpvisco
    >>> result = lmpvisco.relaxation("glass.h5", "markov:nu=5", time=[0.001, 100])
    >>> result.values.round()  # from the affine to the relaxed modulus, in GPa
    array([143.,  69.])
    """
    return relaxation_of(
        open_source(spectra, kernel, affine, prestress, temperature, mode_cutoff),
        time,
        modulus,
        inertia,
    )


def prony_series(
    spectra: Sources,
    kernel: Kernel | str | None = None,
    time: ArrayLike | None = None,
    *,
    modulus: str = "young",
    terms_per_decade: float = 2,
    affine: Runs | None = None,
    prestress: bool = False,
    temperature: float | None = None,
    mode_cutoff: float | None = None,
) -> PronySeries:
    """Fit a Prony series to the relaxation modulus, for use in a finite-element program.

    A sum of decaying exponentials cannot ring, so the series describes E(t) without inertia.

    Parameters
    ----------
    spectra : Spectrum, Thermal, Study, path, or a list of these
        The samples, which are averaged. They must all be spectra or all be thermal runs. A study
        or its folder stands for its thermal runs or, with a `kernel`, for its spectra.
    kernel : str or callable, default None
        The memory kernel, which spectra need and thermal runs do not take. It is a text such as
        ``"stretched:nu0=50,tau=1,b=0.58"``, a kernel object, or any function that maps an array of
        ω in rad/ps to ν̃(ω) in 1/ps. Here a function must also accept complex ω.
    time : array_like, default None
        Times in ps. The series is fitted from the first of them to the last. The default is that of
        `relaxation`.
    modulus : {"young", "shear", "bulk", "longitudinal"}, default "young"
        The isotropic modulus to compute.
    terms_per_decade : float, default 2
        The number of trial relaxation times per decade. Terms that add nothing are dropped.
    affine : Thermal, path, or a list of these, default None
        Thermal runs from which spectra take their affine term: one for all, or one for each.
    prestress : bool, default False
        If True, give the modulus that a stress-strain test measures, as in `moduli`.
    temperature : float, default None
        For a study: the one of its temperatures to take, in K. By default it is the lowest.
    mode_cutoff : float, default None
        For spectra: the ``|ω|`` in rad/ps below which modes are left out, as in `moduli`.

    Returns
    -------
    PronySeries
        The relaxation times in ps and their moduli in GPa, with the largest misfit.

    Examples
    --------
    >>> import lmpvisco
    >>> series = lmpvisco.prony_series("glass.h5", "exponential:nu0=50,tau=1", time=[1, 100])
    >>> series.error < 0.01
    True
    """
    return prony_series_of(
        open_source(spectra, kernel, affine, prestress, temperature, mode_cutoff),
        time,
        modulus,
        terms_per_decade,
    )


def abaqus_material(
    spectra: Sources,
    kernel: Kernel | str | None = None,
    time: ArrayLike | None = None,
    *,
    terms_per_decade: float = 2,
    affine: Runs | None = None,
    prestress: bool = False,
    temperature: float | None = None,
    mode_cutoff: float | None = None,
) -> str:
    """Fit Prony series of the shear and bulk moduli, and format them as an Abaqus material.

    Both series have the same relaxation times, as ``*VISCOELASTIC, TIME=PRONY`` requires.

    Parameters
    ----------
    spectra : Spectrum, Thermal, Study, path, or a list of these
        The samples, as for `prony_series`.
    kernel : str or callable, default None
        The memory kernel, which spectra need and thermal runs do not take.
    time : array_like, default None
        Times in ps. The series are fitted from the first of them to the last. The default is that
        of `relaxation`.
    terms_per_decade : float, default 2
        The number of trial relaxation times per decade. Terms that add nothing are dropped.
    affine : Thermal, path, or a list of these, default None
        Thermal runs from which spectra take their affine term: one for all, or one for each.
    prestress : bool, default False
        If True, give the modulus that a stress-strain test measures, as in `moduli`.
    temperature : float, default None
        For a study: the one of its temperatures to take, in K. By default it is the lowest.
    mode_cutoff : float, default None
        For spectra: the ``|ω|`` in rad/ps below which modes are left out, as in `moduli`.

    Returns
    -------
    str
        Lines for an Abaqus input file, with moduli in MPa and times in s.

    Examples
    --------
    >>> import lmpvisco
    >>> text = lmpvisco.abaqus_material("glass.h5", "exponential:nu0=50,tau=1", time=[1, 100])
    >>> "*VISCOELASTIC, TIME=PRONY" in text
    True
    """
    return abaqus_text(
        open_source(spectra, kernel, affine, prestress, temperature, mode_cutoff),
        time,
        terms_per_decade,
    )
