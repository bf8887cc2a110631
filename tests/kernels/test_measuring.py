"""Memory kernels computed from molecular dynamics, compared with imposed ones and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CUZR, DATA, GLASS, ROOT, case_commands, plain_lammps

import lmpvisco
from lmpvisco.kernels.memory_function import invert_volterra, sjogren_kernel


def test_volterra_inversion_excludes_the_harmonic_force():
    """The input is the exact correlations of three oscillators with exponential memory.

    They come from a linear system that has the friction force as a third variable.
    """
    from scipy.linalg import expm

    nu0, tau, time = 50, 0.4, np.arange(0, 2, 0.002)
    velocity, residual = np.zeros((2, len(time)))
    for eigenvalue in (20, 300, 1500):
        system = np.array([[0, 1, 0], [-eigenvalue, 0, 1], [0, -nu0, -1 / tau]])
        states = np.array([expm(system * t)[:, 1] for t in time])
        velocity += states[:, 1]
        residual += (states @ (system @ system).T)[:, 1] + eigenvalue * states[:, 1]
    assert_allclose(
        invert_volterra(velocity, residual, 0.002), nu0 * np.exp(-time / tau), atol=0.05
    )


@pytest.mark.parametrize(
    "imposed",
    [
        pytest.param(lmpvisco.Exponential(400, 0.05), marks=pytest.mark.needs("recent")),
        lmpvisco.Markovian(20),
    ],
)
@pytest.mark.usefixtures("quick_potential")
def test_an_imposed_kernel_is_recovered(imposed):
    memory = 6 * getattr(imposed, "tau", 0.01)
    measured = lmpvisco.kernel(
        GLASS,
        CUZR,
        temperature=2,
        impose=imposed,
        memory=memory,
        duration=72 * memory,
        output="nu.csv",
    )
    omega = np.array([5.0, 10, 20, 30])
    assert_allclose(measured(omega), imposed(omega), rtol=0.1)
    assert measured.friction == pytest.approx(20, rel=0.1)
    if isinstance(imposed, lmpvisco.Exponential):
        assert_allclose(
            [measured.stretched.nu0, measured.stretched.tau, measured.stretched.b],
            [400, 0.05, 1],
            rtol=0.1,
        )
    assert_allclose(lmpvisco.kernels.models.as_kernel("table:nu.csv")(omega), measured(omega))


def test_sjogrens_integral_against_a_closed_form():
    """With c = c₀ exp(−k²), these S and F_s give a Gaussian integral.

    Labelling the atoms of the same fluid as two species must not change the result.
    """
    k, time, density = np.linspace(0, 6, 600), np.array([0, 0.5, 2]), 0.05
    c = -8 * np.exp(-(k**2))
    structure = 1 / (1 - density * c)
    self_part = np.exp(-np.outer(time, k**2))
    collective = np.where(time[:, None] > 0, self_part, structure)
    expected = density * 3.0 / (6 * np.pi**2) * 64 * 3 * np.sqrt(np.pi) / 8 * (2 + 2 * time) ** -2.5
    single = sjogren_kernel(
        k, collective[..., None, None], self_part[..., None], np.array([density]), np.array([3.0])
    )
    assert_allclose(single[1:], expected[1:], rtol=1e-6)
    shares = np.array([0.3, 0.7])
    partial = self_part[..., None, None] * np.eye(2) + (collective - self_part)[
        ..., None, None
    ] * np.sqrt(np.outer(shares, shares))
    mixed = sjogren_kernel(
        k, partial, np.stack([self_part, self_part], -1), density * shares, np.array([3.0, 3.0])
    )
    assert_allclose(mixed, single, rtol=1e-10)


def test_scattering_functions_of_an_ideal_gas():
    """Free flight gives F = F_s = ⟨sin(k v t)/(k v t)⟩ within a species, and 0 between species."""
    from types import SimpleNamespace

    from mpi4py import MPI

    from lmpvisco.kernels.correlations import scattering_functions, wave_vectors

    random, cell = np.random.default_rng(0), 12 * np.eye(3)
    start, velocity = random.uniform(0, 12, (400, 3)), random.normal(0, 0.05, (400, 3))
    reference = SimpleNamespace(comm=MPI.COMM_SELF, cell=cell, types=1 + (np.arange(400) % 3 == 0))
    waves = wave_vectors(cell, 8)
    positions = ((start + frame * velocity) % 12 for frame in range(200))
    collective, self_part = scattering_functions(positions, reference, waves, 200, 8)
    distances = np.multiply.outer(
        np.outer(np.arange(8), waves[2]), np.linalg.norm(velocity, axis=1)
    )
    expected = np.stack(
        [np.sinc(distances[..., reference.types == t] / np.pi).mean(axis=-1) for t in (1, 2)], -1
    )
    assert_allclose(self_part, expected, atol=1e-3)
    assert_allclose(
        collective[:, 20:].mean(axis=1),
        expected[:, 20:].mean(axis=1)[..., None] * np.eye(2),
        atol=0.03,
    )


def initial_kernel_from_lammps(kelvin, k_max):
    """Eq. A1 at t = 0, as a sum over all wave vectors, from the structure factors of plain MD."""
    melt = f"timestep 0.003\nvelocity all create {2 * kelvin} 1\n"
    melt += f"fix 1 all nvt temp {kelvin} {kelvin} 0.1\nneigh_modify delay 0\nrun 500"
    with plain_lammps(case_commands("cuzr_128") + melt) as lmp:
        edges = np.subtract(*lmp.extract_box()[1::-1])
        waves = 2 * np.pi * np.mgrid[-12:13, -12:13, -12:13].reshape(3, -1).T / edges
        k = np.linalg.norm(waves, axis=1)
        waves, k = waves[(k > 0) & (k < k_max)], k[(k > 0) & (k < k_max)]
        members, products = np.eye(2)[np.array(lmp.gather_atoms("type", 0, 1)) - 1], 0
        for _ in range(60):
            lmp.command("run 40 pre no post no")
            positions = np.reshape(lmp.gather_atoms("x", 1, 3), (-1, 3))
            density = np.exp(1j * waves @ positions.T) @ members / np.sqrt(64)
            products += np.einsum("ka,kb->kab", density, density.conj()).real / 60
    shells = np.unique((k / 0.1).astype(int), return_inverse=True)[1]
    structure = np.array([products[shells == n].mean(axis=0) for n in range(max(shells) + 1)])
    vertex = np.einsum("kaa->ka", structure - 2 * np.eye(2) + np.linalg.inv(structure))[shells]
    speeds = 8.314463e-1 * kelvin / np.array([63.546, 91.224])  # kT/m, in Å²/ps²
    return k**2 @ vertex @ speeds / (3 * 128)


def test_the_kernel_of_a_liquid_decays_from_the_value_that_its_structure_gives():
    measured = lmpvisco.kernel(
        GLASS, CUZR, temperature=2500, method="sjogren", memory=0.6, duration=28.8, k_max=5
    )
    assert measured.nu[0] == pytest.approx(initial_kernel_from_lammps(2500, 5), rel=0.1)
    assert abs(measured.nu[-1]) < 0.05 * measured.nu[0]


@pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
def test_the_default_kernel_of_a_polymer_glass_gives_the_loss_of_a_thermal_run():
    """A thermal run gives G′ = 27.7 ± 1.5 and G″ = 23.4 ± 0.7. A memory of 2 gives G″ = −22."""
    structure = DATA / "kremer_grest_340.data"
    forces = {"force_field": ROOT / "examples/kremer_grest.lmp"}
    spectrum = lmpvisco.spectrum(structure, **forces)
    kernel = lmpvisco.kernel(structure, **forces, temperature=0.1, duration=6.6)
    assert kernel.time[-1] == pytest.approx(2 * np.pi / np.quantile(spectrum.omega, 0.25), rel=0.1)
    (shear,) = lmpvisco.moduli(spectrum, kernel, [10]).shear
    assert [shear.real, shear.imag] == pytest.approx([27.7, 23.4], rel=0.15)
    assert "kernel-noisy" not in kernel.warning_codes
