"""Thermal runs made from synthetic stresses, whose correlation function is known."""

from unittest import mock

import numpy as np

import lmpvisco
from lmpvisco.thermal_run.correlator import BlockSums, Chunk
from lmpvisco.thermal_run.fluctuations import UNIT_SHEAR
from lmpvisco.units import METAL

INTERVAL = 0.025  # ps
BULK = np.pad(np.ones((3, 3)), (0, 3))


def stretched(tau, beta, plateau=15):
    """Return G(t) in GPa: fast vibrations of 20 GPa, and a Kohlrausch function."""
    return lambda t: 20 * np.exp(-((t / 0.06) ** 2)) + plateau * np.exp(-((t / tau) ** beta))


def shear_stresses(correlation, samples, seed):
    """Return (samples, 6) Gaussian stresses, whose five shear components have this correlation."""
    lags = np.minimum(np.arange(2 * samples), np.arange(2 * samples, 0, -1))
    power = np.fft.rfft(correlation(INTERVAL * lags)).real.clip(0)
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=(5, 2 * samples)))
    a, b, *sheared = np.fft.irfft(np.sqrt(power) * white)[:, :samples]
    return np.transpose([2 * a / 3**0.5, b - a / 3**0.5, -b - a / 3**0.5, *sheared])


def synthetic_run(correlation, duration, seed=0, temperature=1000, rigidity=0, interval=INTERVAL):
    """Return a run with this G(t), and with a lasting shear modulus `rigidity` besides.

    The volume equals kT, so the variance of the stress is itself a modulus. There is one atom, so
    there is no kinetic term.
    """
    stress = shear_stresses(correlation, round(duration / INTERVAL), seed)
    stress = stress[:: round(interval / INTERVAL)]
    born = (correlation(0.0) + rigidity) * UNIT_SHEAR + 100 * BULK
    sums = BlockSums(METAL.boltzmann * temperature * METAL.to_modulus)
    with mock.patch("lmpvisco.thermal_run.correlator.LONGEST_CHUNK", 256):  # twice as fast
        while (end := sums.samples + sums.next_chunk) <= len(stress):
            part = stress[sums.samples : end]
            sums.add(Chunk(part, 0 * part, np.full(len(part), temperature), 0, born))
    return lmpvisco.Thermal(
        _records=(sums,),
        temperature=temperature,
        interval=interval,
        isothermal=True,
        atoms=1,
        mass=1,
    )
