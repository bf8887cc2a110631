"""Annealing: its energy gain, composition and resuming. tests/vectorised checks its moves."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import DATA, LMPVISCO, one_message, spawn

import lmpvisco
from lmpvisco.studies.sample import _Checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
SMALL = {
    "atoms": 54,
    "melt_temperature": 1500,
    "melt_time": 1,
    "rate": 2e14,
    "hold_time": 1,
    "timestep": 0.005,
    "anneal": True,
}
TERNARY = {"composition": "Ni45Al40H15", "potential": "NiAlH_jea.eam.fs", "timestep": 0.001}


def command_line(settings):
    flags = {f"--{name.replace('_', '-')}": value for name, value in settings.items()}
    return [
        str(w) for flag, v in flags.items() for w in ([flag] if v is True else [flag, *np.ravel(v)])
    ]


def counts(glass):
    rows = Path(glass).read_text().partition("Atoms # atomic")[2].split("\n")
    return np.bincount(np.loadtxt(rows, usecols=1, dtype=int))[1:].tolist()


@pytest.mark.usefixtures("quick_potential")
def test_annealing_lowers_the_energy_and_finds_its_own_parameters():
    settings = SMALL | {"atoms": 128, "rate": 4e13, "samples": 2}
    annealed = lmpvisco.quench("annealed", **settings).summary
    plain = lmpvisco.quench("plain", **settings | {"anneal": False}).summary
    after, before = (s["states"][0]["inherent_energy_eV"]["mean"] for s in (annealed, plain))
    assert after < before - 0.008
    assert plain["annealing"] == []
    for sample in annealed["annealing"]:
        assert sample["fix"] == "transmutation"
        assert sample["to_K"] < 700 < 1000 < sample["from_K"] < 1500
        assert sample["chemical_potentials_eV"] == pytest.approx([0, 3.1], abs=0.3)
    assert annealed["provenance"]["md_forces"] == "vectorised"


@pytest.mark.stack
def test_three_elements_have_their_exact_composition_at_every_temperature():
    settings = SMALL | TERNARY | {"rate": 1e15, "melt_time": 0.2, "hold_time": 0.2}
    study = lmpvisco.quench("s", **settings, temperatures=[900, 300])
    assert study.plan["counts"] == {"Ni": 24, "Al": 22, "H": 8}
    assert [counts(glass) for (glass,) in study.glasses.values()] == [[24, 22, 8]] * 2
    assert study.summary["annealing"][0]["from_K"] > 900
    assert study.summary["annealing"][0]["changes_per_atom"] > 0


@pytest.mark.ranks
@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.needs("petsc"))])
@pytest.mark.usefixtures("quick_potential")
def test_one_sample_anneals_on_several_ranks(ranks):
    settings = SMALL | {"composition": "Cu64Zr36", "atoms": 100, "rate": 1e15, "hold_time": 0.2}
    settings["md_forces"] = "auto" if ranks == 2 else "lammps"
    child = spawn(*LMPVISCO, "quench", *command_line(settings), "-o", "s", "--json", ranks=ranks)
    summary = json.loads(child.stdout)
    assert counts(summary["glasses"]["300"][0]) == [64, 36]
    assert summary["annealing"][0]["from_K"] > 300
    assert summary["provenance"]["md_forces"] == ("vectorised" if ranks == 2 else "lammps")


@pytest.mark.stack
@pytest.mark.usefixtures("quick_potential")
def test_a_quench_that_is_stopped_at_every_checkpoint_gives_the_same_glass(monkeypatch):
    settings = SMALL | {"checkpoint_steps": 110, "rate": 5e14}
    whole = lmpvisco.quench("whole", **settings)
    save = _Checkpoint.save
    stops = 0

    def save_and_stop(*arguments):
        save(*arguments)
        raise InterruptedError

    monkeypatch.setattr(_Checkpoint, "save", save_and_stop)
    while not Path("stopped/summary.json").exists():
        try:
            lmpvisco.quench("stopped", **settings)
        except InterruptedError:
            stops += 1
    assert stops > 6
    assert whole.summary["annealing"][0]["from_K"] > 600
    for name in ("sample1/glass_300K.data", "sample1/checkpoint.json"):
        assert Path("stopped", name).read_text() == Path("whole", name).read_text()


@pytest.mark.needs("recent")
@pytest.mark.parametrize("name", ["annealing", "vectorised"])
def test_a_stored_quench_resumes_in_the_middle_of_annealing(name):
    shutil.copytree(DATA / "stored/v2" / name, "s")
    settings = json.loads(Path("s/study.json").read_text())["settings"]
    before = json.loads(Path("s/sample1/checkpoint.json").read_text())["annealing"]
    study = lmpvisco.quench("s", **settings)
    (after,) = study.summary["annealing"]
    assert study.provenance["md_forces"] == "vectorised"
    assert after["from_K"] == before["from_K"]
    assert after["to_K"] < before["to_K"]
    assert counts(study.glasses[300][0]) == [27, 27]


@pytest.mark.stack
@pytest.mark.usefixtures("quick_potential")
def test_annealing_beside_the_pair_style_of_lammps():
    study = lmpvisco.quench("s", **SMALL | {"rate": 5e14}, md_forces="lammps")
    assert study.summary["annealing"][0]["changes_per_atom"] > 0
    assert counts(study.glasses[300][0]) == [27, 27]


def test_the_anneal_setting_is_read_and_checked(cli):
    status, _, err = cli("quench", "--anneal", "--composition", "Zr", "-o", "s")
    assert status == 2
    one_message(err, "at least two", "only Zr")
    Path("s.toml").write_text("anneal = true")
    assert lmpvisco.study("s", config="s.toml", dry_run=True).plan["settings"]["anneal"] is True
    assert not lmpvisco.study("s", preset="cui2017", dry_run=True).plan["settings"]["anneal"]
    with pytest.raises(lmpvisco.InputError, match="true or false"):
        lmpvisco.study("s", anneal="yes")


@pytest.mark.stack
@pytest.mark.usefixtures("quick_potential")
def test_a_mobile_liquid_is_not_annealed_however_short_the_checkpoints_are(cli):
    settings = SMALL | {"melt_temperature": 2400, "temperatures": 2100, "rate": 6e13}
    status, out, _ = cli("quench", *command_line(settings | {"checkpoint_steps": 25}), "-o", "s")
    assert status == 0
    assert json.loads(Path("s/summary.json").read_text())["annealing"][0]["from_K"] is None
    assert "Annealing changed no atom" in out
