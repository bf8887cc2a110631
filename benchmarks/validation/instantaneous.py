"""The moduli from instantaneous normal modes, against a dense route and against thermal runs."""

import runpy
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import lmpvisco
from benchmarks.common import (
    EXAMPLES,
    FIGURES,
    NALD_CUTOFF,
    NALD_FRICTION,
    force_field_commands,
    plain_lammps,
)
from benchmarks.parts import Rows, part
from lmpvisco.display.text import with_error

BUILDERS = runpy.run_path(str(EXAMPLES / "molecules.py"))

# From LAMMPS's units real. A force squared over a mass, a volume and an eigenvalue is in GPa.
ATMOSPHERE, TO_GPA = 101325e-9, 418.4 * 6.947695


def _methanol_glass() -> Any:
    """Return a LAMMPS with 216 molecules that were cooled to 100 K at zero pressure."""
    forces = str(EXAMPLES / "methanol.lmp")
    if not Path("methanol_100K.data").exists():
        BUILDERS["methanol"](6)
        plain_lammps(force_field_commands("methanol.data", forces)).commands_string("""
            minimize 0 1 200 400
            velocity all create 400 1
            fix move all npt temp 350 100 100 iso 0 0 1000
            run 10000
            write_data methanol_100K.data nocoeff""")
    lmp = plain_lammps(force_field_commands("methanol_100K.data", forces))
    lmp.commands_string("""
        kspace_style none
        change_box all triclinic
        kspace_style pppm 1e-5
        pair_modify table 0
        compute virial all pressure NULL virial
        thermo_style custom step c_virial[4]
        run 0 post no""")
    return lmp


@part("ω | lmpvisco | dense route | with laboratory forces and stress")
def methanol() -> Rows:
    """C66 from LAMMPS's `dynamical_matrix`, its forces under a shear, and NumPy's `eigh`."""
    lmp = _methanol_glass()
    atoms, volume = lmp.get_natoms(), lmp.get_thermo("vol")
    lmp.command("dynamical_matrix all eskm 1e-6 file matrix.bin binary yes")
    matrix = np.fromfile("matrix.bin").reshape(3 * atoms, 3 * atoms)
    eigenvalues, modes = np.linalg.eigh((matrix + matrix.T) / 2)
    types = np.array(lmp.gather_atoms("type", 0, 1))
    roots = np.sqrt(np.repeat([lmp.extract_atom("mass")[int(kind)] for kind in types], 3))

    def sheared(strain: float) -> tuple[np.ndarray, np.ndarray]:
        tilt = strain * lmp.get_thermo("ly")
        lmp.commands_list([f"change_box all xy final {tilt:.17g} remap units box", "run 0 post no"])
        stress = -ATMOSPHERE * np.array(lmp.extract_compute("virial", 0, 1)[:6])
        return np.reshape(lmp.gather_atoms("f", 1, 3), (-1, 3)), stress

    step = 1e-8
    (ahead, high), (behind, low), (forces, stress) = map(sheared, (step, -step, 0))
    simple = (high[3] - low[3]) / (2 * step), (ahead - behind) / (2 * step)
    # For Green-Lagrange strain, the stress and the forces are taken back to the unstrained cell.
    pulled_back = simple[0] - stress[1], simple[1] - np.outer(forces[:, 1], [1, 0, 0])
    omega = np.append(0, np.geomspace(1e-3, 1e3, 61))
    kept = abs(eigenvalues) >= NALD_CUTOFF**2
    gaps = eigenvalues[kept] - (omega**2 - 1j * omega * NALD_FRICTION)[:, None]

    def modulus(affine: float, affine_force: np.ndarray) -> np.ndarray:
        couplings = (affine_force.ravel() / roots) @ modes[:, kept]
        return affine - TO_GPA / volume * (couplings**2 / gaps).sum(axis=1)

    spectrum = lmpvisco.spectrum(
        "methanol_100K.data", force_field=EXAMPLES / "methanol.lmp", relax=False
    )
    ours = lmpvisco.moduli(spectrum, f"markov:nu={NALD_FRICTION}", omega, mode_cutoff=NALD_CUTOFF)
    own, theirs = ours.tensor[:, 5, 5], modulus(*pulled_back)
    yield [
        f"{atoms:,} atoms",
        spectrum.provenance["hessian"],
        f"{spectrum.unstable_modes} unstable",
    ]
    for name, component in (("G′", np.real), ("G″", np.imag)):
        error = abs(component(own - theirs))[1:] / abs(component(theirs))[1:]
        yield [f"largest relative difference of {name}", f"{error.max():.1e}"]
    for index in (0, 21, 41, 51):
        values = own[index], theirs[index], modulus(*simple)[index]
        yield [f"ω = {omega[index]:g}", *(f"{z.real:.4f} + {z.imag:.4f} i" for z in values)]


@part("T | thermal run | no cutoff | 0.25 | 0.5 | 1 | 2")
def mode_cutoff() -> Rows:
    """The static shear modulus against the cutoff, and by a thermal run. It redraws its figure."""
    forces, figure = EXAMPLES / "kremer_grest.lmp", Figure(figsize=(6, 3.8), layout="constrained")
    BUILDERS["chains"](10)
    cooling = {"melt_temperature": 1, "melt_time": 100, "rate": 2e-3, "hold_time": 50}
    temperatures = [0.3, 0.1]
    lmpvisco.quench(
        "chains", force_field=forces, structure="chains.data", temperatures=temperatures, **cooling
    )
    axes, cutoffs = figure.subplots(), np.geomspace(0.1, 4, 33)
    for temperature, colour in zip(temperatures, ("#D55E00", "#0072B2"), strict=True):
        name = f"T{temperature}"
        start, state = (
            f"chains/sample1/glass_{name}.restart",
            {"force_field": forces, "relax": False},
        )
        run = lmpvisco.thermal(
            start, temperature=temperature, duration=300, output=f"{name}.h5", **state
        )
        exact = lmpvisco.moduli(run, omega=[0])
        value, error = exact.shear[0].real, exact.standard_error["shear"][0].real
        _write_frames(start, temperature, f"{name}.dump")
        frames = lmpvisco.frame_spectra(f"{name}.dump", topology="chains.data", **state)

        def static(cutoff: float | None, frames: Any = frames) -> tuple[float, float]:
            result = lmpvisco.moduli(frames, "markov:nu=1", [0], mode_cutoff=cutoff)
            return result.shear[0].real, result.standard_error["shear"][0].real

        cells = [with_error(*static(cutoff)) for cutoff in (None, 0.25, 0.5, 1, 2)]
        yield [f"T = {temperature}", with_error(value, error), *cells]
        mean, spread = np.transpose([static(cutoff) for cutoff in cutoffs])
        axes.plot(cutoffs, mean, color=colour, label=f"T = {temperature}, instantaneous modes")
        axes.fill_between(cutoffs, mean - spread, mean + spread, color=colour, alpha=0.25, lw=0)
        axes.axhline(value, color=colour, ls="--", label=f"T = {temperature}, thermal run")
        axes.axhspan(value - error, value + error, color=colour, alpha=0.12, lw=0)
    axes.set(xscale="log", xlabel="mode cutoff (1/τ)", ylabel="static shear modulus (ε/σ³)")
    axes.legend(frameon=False)
    figure.savefig(FIGURES / "mode-cutoff.png", dpi=120)


def _write_frames(restart: str, temperature: float, dump: str) -> None:
    """Write 16 frames, 10 τ apart."""
    with plain_lammps() as lmp:
        lmp.commands_string(f"""
            read_restart {restart}
            reset_timestep 0
            timestep 0.005
            neigh_modify every 1 delay 0
            fix move all nvt temp {temperature} {temperature} 1
            dump frames all custom 2000 {dump} id x y z
            dump_modify frames format float %.10g
            run 30000""")


@part("mode cutoff | left out | plateau | loss")
def epoxy(file: Path) -> Rows:
    """The moduli from the spectrum that `charged` leaves in its folder. It redraws its figure."""
    spectrum = lmpvisco.load(file)
    omega, kernel = np.geomspace(1e-4, 3e3, 400), f"markov:nu={NALD_FRICTION}"
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    for factor, style in ((1, "-"), (0.5, ":"), (2, "--")):
        cutoff = factor * NALD_CUTOFF
        shear = lmpvisco.moduli(spectrum, kernel, omega, mode_cutoff=cutoff).shear
        axes.loglog(omega, shear.real, style, color="#0072B2", label=f"G′, cutoff {cutoff:.1f}")
        axes.loglog(omega, shear.imag, style, color="#D55E00", label=f"G″, cutoff {cutoff:.1f}")
        yield [
            f"cutoff {cutoff:.2f} rad/ps",
            f"{(abs(spectrum.omega) < cutoff).sum()} modes left out",
            f"G′ = {shear[0].real:.3f} GPa",
            f"G″/ω = {shear[0].imag / omega[0] / 1e3:.4f} Pa s",
        ]
    axes.set(xlabel="ω (rad/ps)", ylabel="shear modulus (GPa)", ylim=(1e-2, 3e2))
    axes.legend(
        frameon=False,
        ncols=3,
        fontsize=8,
        title=f"ASSUMED: ν = {NALD_FRICTION}/ps, and cutoffs in rad/ps",
        title_fontsize=8,
    )
    figure.savefig(FIGURES / "epoxy.png", dpi=120)
