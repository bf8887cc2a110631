"""Thermal runs made from synthetic stresses, whose correlation function is known."""

import numpy as np
from thermal_run.synthetic import INTERVAL, block_sums, thermal

from lmpvisco.thermal_run.fluctuations import UNIT_SHEAR

BULK = np.pad(np.ones((3, 3)), (0, 3))
FAST = 20 * 0.06 * np.sqrt(np.pi) / 2  # the integral of the vibrations
ROUSE_TIME, ROUSE_VISCOSITY = 300, FAST + 12 * 1.625


def stretched(tau, beta, plateau=15):
    """Return G(t) in GPa: fast vibrations of 20 GPa, and a Kohlrausch function."""
    return lambda t: 20 * np.exp(-((t / 0.06) ** 2)) + plateau * np.exp(-((t / tau) ** beta))


def rouse(time):
    """Return G(t) of a melt of chains, which falls as 1/√t until the Rouse time."""
    modes = sum(np.exp(-time * p**2 / ROUSE_TIME) for p in range(1, 51))
    return 20 * np.exp(-((time / 0.06) ** 2)) + 0.04 * modes


def shear_stresses(correlation, samples, seed):
    """Return (samples, 6) Gaussian stresses, whose five shear components have this correlation."""
    lags = np.minimum(np.arange(2 * samples), np.arange(2 * samples, 0, -1))
    power = np.fft.rfft(correlation(INTERVAL * lags)).real.clip(0)
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=(5, 2 * samples)))
    a, b, *sheared = np.fft.irfft(np.sqrt(power) * white)[:, :samples]
    return np.transpose([2 * a / 3**0.5, b - a / 3**0.5, -b - a / 3**0.5, *sheared])


def synthetic_run(correlation, duration, seed=0, temperature=1000, rigidity=0, interval=INTERVAL):
    """Return a run with this G(t), and with a lasting shear modulus `rigidity` besides."""
    stress = shear_stresses(correlation, round(duration / INTERVAL), seed)
    stress = stress[:: round(interval / INTERVAL)]
    born = (correlation(0.0) + rigidity) * UNIT_SHEAR + 100 * BULK
    sums = block_sums(stress, target=temperature, born=born)
    return thermal(sums, temperature=temperature, interval=interval)
