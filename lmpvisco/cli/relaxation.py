"""Compute the relaxation modulus E(t), and optionally its Prony series."""

import os
from argparse import ArgumentParser
from typing import Any

import lmpvisco
from lmpvisco.cli.arguments import (
    MODULI,
    SAMPLES_HELP,
    add_prestress,
    add_study_temperature,
    add_theory,
    group,
    theory_files,
)
from lmpvisco.cli.output import Output
from lmpvisco.errors import notices_of, warning_fields

EXAMPLE = (
    "lmpvisco relaxation glass.h5 --kernel stretched:nu0=300,tau=0.1,b=0.58 -o E.csv "
    "--prony prony.csv"
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "spectra",
        nargs="+",
        metavar="FILE.h5",
        help=SAMPLES_HELP,
    )
    add = group(parser, "relaxation")
    add_theory(add)
    add_study_temperature(add)
    add(
        "--time",
        nargs="+",
        type=float,
        metavar="PS",
        help="times after the step of strain, in ps (default: the range that thermal runs "
        "resolve; for spectra, from within the fastest vibration to beyond the slowest "
        "creep)",
    )
    add("--modulus", choices=MODULI, help="isotropic modulus to compute (default: young)")
    add(
        "--no-inertia",
        dest="inertia",
        action="store_false",
        help="leave out the ringing of the atomic vibrations, as the Prony series always does "
        "(default: include it)",
    )
    add_prestress(add)
    add(
        "-o",
        "--output",
        metavar="OUT.csv",
        help="CSV file for the relaxation modulus, in GPa (default: no file is written)",
    )
    add(
        "--prony",
        metavar="OUT.csv",
        help="also fit a Prony series of --modulus over the same times, and write it to this CSV "
        "file (default: no Prony series)",
    )
    add(
        "--abaqus",
        metavar="OUT.inp",
        help="also fit Prony series of the shear and bulk moduli, and write them as an Abaqus "
        "*VISCOELASTIC material, in MPa and s (default: no such file)",
    )
    add(
        "--terms-per-decade",
        type=float,
        metavar="N",
        help="number of trial relaxation times per decade in the Prony series (default: 2)",
    )


def execute(
    spectra: list[str],
    output: str | None = None,
    prony: str | None = None,
    abaqus: str | None = None,
    inertia: bool = True,
    terms_per_decade: float = 2,
    **options: Any,
) -> Output:
    from lmpvisco.disk.files import check_writable, is_device, write_text
    from lmpvisco.errors import issue, withhold_warnings
    from lmpvisco.response.prony import prony_record, prony_sentence

    paths = [path for path in (output, prony, abaqus) if path]
    files = [os.path.realpath(path) for path in paths if not is_device(path)]
    if len(set(files)) < len(files):
        raise lmpvisco.InputError("--output, --prony and --abaqus must name different files")
    for path in paths:
        check_writable(path, *spectra, *theory_files(options))
    result = lmpvisco.relaxation(spectra, inertia=inertia, **options)
    record = result.as_dict()
    text = result._text(options.get("kernel"), 1000 if "time" in options else 20)
    if output is not None:
        result.save(output)
    with withhold_warnings() as messages:
        if prony is not None:
            series = lmpvisco.prony_series(spectra, terms_per_decade=terms_per_decade, **options)
            series.save(prony)
            record["prony"] = prony_record(series)
            text += f"\n\n{prony_sentence(series)}"
        if abaqus is not None:
            options.pop("modulus", None)
            material = lmpvisco.abaqus_material(
                spectra, terms_per_decade=terms_per_decade, **options
            )
            write_text(abaqus, material)
    issue(further := [item for item in messages if item.message not in result.warnings])
    return Output(record | warning_fields(notices_of(result) + further), text)
