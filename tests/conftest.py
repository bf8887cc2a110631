import fcntl
import functools
import gc
import os
import pickle
from contextlib import chdir

import pytest
from hypothesis import settings
from quick_potential import USUAL_POTENTIAL, write_quick_potential
from support import STACK_FEATURES, case, installed_features

import lmpvisco
from lmpvisco.potentials import potential

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
# By default, the garbage collector would keep searching the many objects of Numba and Matplotlib.
gc.set_threshold(100_000)


# These tests need the private Slurm that `make test-cluster` starts.
collect_ignore = [] if "PRIVATE_SLURM" in os.environ else ["cluster"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Keep the tests that are meant for this stack, and mark those that no other stack will run.

    Under `make test`, a stack that lacks one of its features fails.
    """
    stack = os.environ.get("LMPVISCO_STACK")
    features = STACK_FEATURES[stack] if stack else installed_features()
    others = set(os.environ.get("LMPVISCO_TESTED_STACKS", "").split()) - {stack}
    foreign = []
    for item in items:
        needs = {feature for mark in item.iter_markers("needs") for feature in mark.args}
        if needs - features:
            foreign.append(item)
        elif all(needs - STACK_FEATURES[other] for other in others):
            item.add_marker("only_here")
    config.hook.pytest_deselected(items=foreign)
    items[:] = [item for item in items if item not in foreign]


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _render_figures_only_where_they_are_tested(request, monkeypatch):
    """Most tests only pass through a report. Its figures are then built, but not rendered."""
    if not request.node.get_closest_marker("figures"):
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture(scope="session", autouse=True)
def _read_the_usual_potential_once():
    read = potential.read_eam_file
    cached = functools.cache(read)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            potential,
            "read_eam_file",
            lambda path, style: (cached if path == USUAL_POTENTIAL else read)(path, style),
        )
        yield


@pytest.fixture
def quick_potential(_in_a_fresh_folder):
    """Make the name of the usual potential refer to a quicker one, in the test's folder."""
    write_quick_potential()


@pytest.fixture
def rough_vdos(monkeypatch):
    """Give a small Lanczos spectrum as few random vectors for its VDOS as a large one has."""
    monkeypatch.setattr("lmpvisco.solvers.lanczos.PROBED_MODES", 1)


@pytest.fixture(scope="session")
def full(tmp_path_factory):
    """The full spectrum of a reference case, by name. Parallel test processes share each one."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder

    @functools.cache
    def compute(name):
        with open(folder / f"{name}.pickle", "a+b") as stored, chdir(folder):
            fcntl.flock(stored, fcntl.LOCK_EX)
            stored.seek(0)
            if not (content := stored.read()):
                stored.write(content := pickle.dumps(lmpvisco.spectrum(*case(name), method="full")))
        return pickle.loads(content)  # noqa: S301

    return compute


@pytest.fixture
def cli(capfd):
    """Run a command in this process: its status, standard output and standard error."""
    import logging
    import warnings

    from lmpvisco.cli.main import main

    def run(*words):
        with warnings.catch_warnings():
            warnings.simplefilter("always", lmpvisco.AccuracyWarning)
            status = main([str(word) for word in words])
        logging.getLogger("lmpvisco").setLevel(logging.WARNING)
        return status, *capfd.readouterr()

    return run
