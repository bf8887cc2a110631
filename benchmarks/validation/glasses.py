"""Silica, the Kob-Andersen glass, a polymer glass and water, against published values.

Each part runs an example of the manual in full.
"""

import sys
from pathlib import Path

import numpy as np

import lmpvisco
from benchmarks.common import EXAMPLES, cell, launch
from benchmarks.parts import Rows, part
from lmpvisco.arrays import mean_and_error
from lmpvisco.display.text import with_error
from lmpvisco.studies.transition import transition_of


def _write_molecules() -> None:
    launch(sys.executable, EXAMPLES / "molecules.py")


def _study(name: str) -> lmpvisco.Study:
    return lmpvisco.study(name, config=EXAMPLES / f"{name}.toml")


@part("quantity | at 300 K | minimised")
def silica() -> Rows:
    """The density and the static moduli of silica."""
    (state,) = _study("silica").summary["states"]
    yield ["density (g/cm³)", cell(state["density_g_cm3"]), cell(state["inherent_density_g_cm3"])]
    for key in ("young_GPa", "shear_GPa", "bulk_GPa", "poisson"):
        yield [key, cell(state["thermal"][key]), cell(state[key])]


@part("glass | energy per atom | shear modulus")
def kob_andersen() -> Rows:
    """The energy and the shear modulus of the minima of the Kob-Andersen mixture."""
    study = _study("kob_andersen")
    for state in study.summary["states"]:
        temperature = state["temperature_reduced"]
        cold = lmpvisco.moduli(study.spectra[temperature], "markov:nu=1", [0], prestress=True)
        shear = with_error(cold.shear[0].real, cold.standard_error["shear"][0].real)
        yield [f"minimised from T = {temperature}", cell(state["inherent_energy_reduced"]), shear]


@part("ω | G′ by `thermal` | by `dma` | G″ by `thermal` | by `dma`")
def kremer_grest() -> Rows:
    """C66 of each sample's thermal run, and `dma` from the last state of that run."""
    _write_molecules()
    study = _study("kremer_grest")
    yield ["Tg", with_error(*transition_of(study.summary) or (None,))]
    states = sorted(Path("kremer_grest").glob("sample*/thermal_*.restarts/*.restart"))
    forces = {"force_field": EXAMPLES / "kremer_grest.lmp", "relax": False}
    for omega in (1, 3, 10, 30):
        runs = [lmpvisco.moduli(run, omega=[omega], prestress=True) for run in study.thermal[0.1]]
        oscillation = {"temperature": 0.1, "omega": [omega], "cycles": 20 * omega}
        strained = [lmpvisco.dma(own, component="xy", **oscillation, **forces) for own in states]
        routes = (
            [(own.tensor[0, 5, 5], own.standard_error["tensor"][0, 5, 5]) for own in runs],
            [(own.md[0], own.md_error[0]) for own in strained],
        )
        cells = []
        for component in (np.real, np.imag):
            for route in routes:  # both have the same samples, so only their own noise counts
                values, errors = component(np.transpose(route))
                mean = mean_and_error(values)[0]
                cells.append(with_error(mean, np.linalg.norm(errors) / len(errors)))
        yield [f"ω = {omega}", *cells]


@part("quantity | value")
def water() -> Rows:
    """The viscosity of SPC/E water with SHAKE."""
    _write_molecules()
    times = {"timestep": 0.002, "settle": 20, "duration": 617}
    run = lmpvisco.thermal(
        "water.data",
        force_field=EXAMPLES / "water.lmp",
        temperature=298,
        **times,
        output="water.h5",
    )
    yield ["viscosity (mPa s)", with_error(run.viscosity.value, run.viscosity.error)]
    yield ["pressure (GPa)", f"{-run.stress[:3].mean():.3f}"]
