"""`help()` describes every public name in NumPy's style, and its examples run."""

import doctest
import inspect
import re
import shutil
from dataclasses import fields, is_dataclass
from functools import cached_property

import matplotlib as mpl
import pytest
from quick_potential import write_quick_potential
from support import DATA, GLASS, ROOT

import lmpvisco
from lmpvisco.jobs.setup import Options

PUBLIC = {name: getattr(lmpvisco, name) for name in [*lmpvisco.__all__, "map"]}
CLASSES = {name: item for name, item in PUBLIC.items() if inspect.isclass(item)}
FUNCTIONS = {name: item for name, item in PUBLIC.items() if inspect.isfunction(item)}
FUNCTIONS |= {
    f"{name}.{method}": function
    for name, item in CLASSES.items()
    for method, function in inspect.getmembers(item, inspect.isroutine)
    if method[0] != "_" and (getattr(function, "__module__", None) or "").startswith("lmpvisco")
}
WITH_EXAMPLES = {name for name, item in PUBLIC.items() if ">>>" in (item.__doc__ or "")}


def entries(item, section):
    """The entries of one section of a docstring: for each name, the text after its colon."""
    found = re.search(
        rf"^{section}\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", inspect.getdoc(item), re.S | re.M
    )
    heads = re.findall(r"^(\S[^:\n]*?)(?: : (.*))?\n {4}\S", found[1] if found else "", re.M)
    return {name.lstrip("*"): kind for names, kind in heads for name in names.split(", ")}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_lists_its_parameters_with_their_defaults_and_what_it_returns(name):
    function = FUNCTIONS[name]
    signature = inspect.signature(function)
    listed = entries(function, "Parameters") | entries(function, "Other Parameters")
    for parameter in signature.parameters.values():
        if "Options" in str(parameter.annotation):
            assert set(Options.__annotations__) <= set(listed)
        elif parameter.kind is parameter.VAR_KEYWORD:
            assert set(listed) - set(signature.parameters) or parameter.name in listed
        elif parameter.default is not parameter.empty:
            stated = listed[parameter.name].rpartition("default ")[2]
            assert eval(stated) == parameter.default  # noqa: S307
        elif parameter.name != "self":
            assert parameter.name in listed
    assert bool(entries(function, "Returns")) == (signature.return_annotation is not None)


@pytest.mark.parametrize("name", [name for name, item in CLASSES.items() if is_dataclass(item)])
def test_a_result_lists_its_fields_and_the_shape_of_each_array(name):
    result = CLASSES[name]
    listed = entries(result, "Attributes") | entries(result, "Parameters")
    properties = inspect.getmembers(
        result, lambda member: isinstance(member, property | cached_property)
    )
    names = [field.name for field in fields(result)] + [name for name, _ in properties]
    assert {name for name in names if name[0] != "_"} == set(listed)
    for field in fields(result):
        if field.name[0] != "_" and "ndarray" in str(field.type) and "dict" not in str(field.type):
            assert "shape (" in listed[field.name], field.name


def test_the_main_functions_have_examples():
    main = "spectrum thermal moduli relaxation prony_series fit read_measurement study load plot"
    assert set(main.split()) <= WITH_EXAMPLES


@pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
@pytest.mark.parametrize("name", sorted(WITH_EXAMPLES))
def test_an_example_runs_and_gives_what_it_shows(name, full):
    """The examples may use the files that are laid out here."""
    mpl.use("agg")
    shutil.copy(GLASS, "glass.data")
    shutil.copy(ROOT / "examples/relaxation.csv", "relaxation.csv")
    shutil.copy(DATA / "stored/v1/thermal.h5", "warm.h5")
    full("cuzr_128").save("glass.h5")
    if name not in ("spectrum", "map"):  # these two show a value of the real potential
        write_quick_potential()
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
