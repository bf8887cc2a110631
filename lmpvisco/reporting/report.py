"""Reports and figures of a study, of thermal runs, of spectra, of a map or of a fit."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from lmpvisco.acoustics.result import Sound, averaged
from lmpvisco.analysis.sources import KINDS, kind_of, read_sample, require_same_units
from lmpvisco.arrays import as_list
from lmpvisco.disk.files import (
    PathLike,
    atomic_output,
    check_writable,
    make_folder,
    reporting_damage,
    write_text,
)
from lmpvisco.disk.tables import write_table
from lmpvisco.display.charts import LEAD, Chart, as_columns, colours_from_hottest, combined
from lmpvisco.display.content import Content
from lmpvisco.display.drawing import draw, render
from lmpvisco.display.page import html_page
from lmpvisco.errors import InputError, argument, collect_warnings, issue, require_choice
from lmpvisco.kernels.models import Kernel
from lmpvisco.reporting.comparison import comparison_content
from lmpvisco.reporting.loading import load
from lmpvisco.response.figures import moduli_content
from lmpvisco.response.material import Material, by_material, repeats_warning, without_repeats
from lmpvisco.response.source import Source
from lmpvisco.spectra.spectrum import Spectrum
from lmpvisco.studies.result import Study
from lmpvisco.thermal_run.groups import Runs
from lmpvisco.thermal_run.result import Thermal
from lmpvisco.units import FREQUENCY_UNITS

FORMATS = ("pdf", "png", "svg")


class _Sample(NamedTuple):
    kind: type[Source]
    result: Any
    label: str


class _Theory(NamedTuple):
    """The arguments with which spectra become moduli."""

    kernel: Kernel | str | None
    affine: Runs | None
    mode_cutoff: float | None

    def only_for_spectra(self) -> str | None:
        """Return the name of a given argument that only the spectra of one material can take."""
        given = (name for name in ("affine", "mode_cutoff") if getattr(self, name) is not None)
        return next(map(argument, given), None)


def _gather(sources: Any, theory: _Theory, frequency_unit: str) -> tuple[Content, str | None]:
    """Collect what a report shows, and the name of the main figure if the first result has one.

    Studies and the samples of sources of moduli share their charts. Other results add their own.
    """
    require_choice("frequency_unit", frequency_unit, tuple(FREQUENCY_UNITS))
    if not (items := as_list(sources)):
        raise InputError("no result was given")
    content = Content()
    samples, studies, sounds = [], [], []
    main_figures = []
    with collect_warnings(quiet=True):
        for item in items:
            is_path = isinstance(item, str | os.PathLike)
            result = load(item) if is_path else item
            main_figures.append(getattr(result, "_main_figure", None))
            if (kind := kind_of(result)) is not None:
                samples.append(_Sample(kind, result, Path(item).stem if is_path else kind.name))
            elif isinstance(result, Study) and result.summary:
                studies.append(result)
            elif isinstance(result, Sound):
                sounds.append(result)
            elif not hasattr(result, "_content"):
                raise InputError(f"an object of type {type(result).__name__} has no figures")
            else:
                with reporting_damage(item) if is_path else nullcontext():
                    content.add(result._content(theory.kernel, frequency_unit))
        for sound in averaged(sounds):
            content.add(sound._content(None, frequency_unit))
        if (name := theory.only_for_spectra()) and not samples:
            raise InputError(f"{name} is for spectra, and none was given")
        if samples or studies:
            content.add(_materials_content(studies, samples, theory, frequency_unit))
    issue(content.warnings)
    return content, main_figures[0] if main_figures[0] in content.charts else None


def _materials_content(
    studies: list[Study], samples: list[_Sample], theory: _Theory, frequency_unit: str
) -> Content:
    """Leave out the repeats, and then compare the materials, or average the samples of only one."""
    of_studies = [
        _Sample(*read_sample(result), study.folder.name)
        for study in studies
        for result in study._samples()
    ]
    require_same_units([*(study._folder for study in studies), *(s.result for s in samples)])
    # A source that a user has registered does not know its material.
    known = [s for s in of_studies + samples if isinstance(s.result, Spectrum | Thermal)]
    others = [s for s in samples if not isinstance(s.result, Spectrum | Thermal)]
    kept, notices = without_repeats([sample.result for sample in known])
    distinct = [s for n, s in enumerate(studies) if not any(map(s._repeats, studies[:n]))]
    notices = notices or repeats_warning(len(studies) - len(distinct))
    members: list[tuple[Material, Any]] = [(study._material(), study) for study in distinct]
    groups = by_material(members + [(Material.of(result), result) for result in kept.values()])

    if len(groups) > 1 or (len(distinct) > 1 and not kept):
        if theory.only_for_spectra() or others:
            what = theory.only_for_spectra() or f"a {others[0].kind.name}"
            raise InputError(f"{what} belongs to one material, but these are {len(groups)}")
        content = comparison_content(groups, theory.kernel, frequency_unit)
    elif len(distinct) == 1 and not others and all(index < len(of_studies) for index in kept):
        content = distinct[0]._content(theory.kernel, frequency_unit)
    else:
        # With a thermal run for each spectrum, the source itself leaves out the repeated pairs.
        remaining = [known[index]._replace(result=result) for index, result in kept.items()]
        chosen = known if len(as_list(theory.affine)) > 1 else remaining
        content = _samples_content(chosen + others, theory, frequency_unit)
        for study in distinct:
            content.warnings += study._quench_warnings()
    content.warnings += notices
    return content


def _samples_content(samples: list[_Sample], theory: _Theory, frequency_unit: str) -> Content:
    """Draw the moduli of all samples into common charts, and add the section of each kind."""
    grouped = {}
    for kind in KINDS:
        if own := [sample for sample in samples if sample.kind is kind]:
            label = own[0].label if len(own) == 1 else "mean"
            grouped[kind] = kind.grouped([sample.result for sample in own], label)
    is_kernel_needed = any(kind.illustrative_kernel for kind in grouped)
    families = []
    for kind, groups in grouped.items():
        kernel, affine, cutoff = theory
        if kind.illustrative_kernel is None:
            kernel, affine, cutoff = (None, None, None) if is_kernel_needed else theory
        elif kernel is None and len(grouped) > 1 and not theory.only_for_spectra():
            continue  # other sources give moduli, so no kernel has to be assumed
        elif kernel is None:
            kernel = kind.illustrative_kernel
        family = {label: kind.from_samples(own, kernel, affine) for label, own in groups.items()}
        if cutoff is not None:
            family = {label: source.with_mode_cutoff(cutoff) for label, source in family.items()}
        families.append(family)
    colours = colours_from_hottest(next(iter(grouped.values())))
    for groups in grouped.values():
        colours = (colours_from_hottest(groups) if len(groups) > 1 else {}) | colours
    content = moduli_content(families, frequency_unit, colours)
    for kind, groups in grouped.items():
        content.add(kind.report_section(groups, frequency_unit, colours))
    return content


def report(
    sources: Any,
    output: PathLike,
    *,
    kernel: Kernel | str | None = None,
    affine: Runs | None = None,
    title: str | None = None,
    figures: PathLike | None = None,
    formats: Sequence[str] = ("pdf", "png"),
    frequency_unit: str = "rad/ps",
    mode_cutoff: float | None = None,
) -> list[Path]:
    """Write a self-contained HTML page with the tables, figures and warnings of results.

    Parameters
    ----------
    sources : result, path, or a list of these
        The results to show, such as a `Study`, a `Thermal`, a `Spectrum`, a `Fit` or an `AtomMap`,
        or files and folders that `load` opens. Spectra of one material are averaged as samples,
        and so are its thermal runs at one temperature. Several materials are compared.
    output : str or path
        The HTML file to write.
    kernel : str or callable, default None
        The memory kernel for spectra, as for `moduli`. Without one, spectra that come alone get an
        illustrative kernel, and the figures say so.
    affine : Thermal, path, or a list of these, default None
        Thermal runs from which spectra take their affine term, as for `moduli`.
    title : str, default None
        The heading of the page. By default it is "lmpvisco report".
    figures : str or path, default None
        A folder in which to write each figure, one journal column wide, with its data as CSV. By
        default only the page is written.
    formats : sequence of str, default ("pdf", "png")
        The file formats for `figures`: any of ``"pdf"``, ``"png"`` and ``"svg"``.
    frequency_unit : {"rad/ps", "THz", "meV"}, default "rad/ps"
        The unit of the frequency axes. It does not apply to measured curves and their fits.
    mode_cutoff : float, default None
        For spectra: the ``|ω|`` in rad/ps below which modes are left out, as in `moduli`.

    Returns
    -------
    list of pathlib.Path
        The files that were written. The HTML page is the first.

    Examples
    --------
    >>> import lmpvisco
    >>> files = lmpvisco.report("glass.h5", "glass.html", kernel="markov:nu=5")
    >>> [file.name for file in files]
    ['glass.html']
    """
    for extension in formats:
        require_choice("formats", extension, FORMATS)
    check_writable(output, *(sources := as_list(sources)), *as_list(affine))
    folder = None if figures is None else make_folder(figures)
    content, _ = _gather(sources, _Theory(kernel, affine, mode_cutoff), frequency_unit)
    write_text(output, html_page(title or "lmpvisco report", content))
    written = [Path(output)]
    if folder is None:
        return written
    for name, chart in content.charts.items():
        write_table(folder / f"{name}.csv", as_columns(chart))
        for extension in formats:
            with atomic_output(folder / f"{name}.{extension}") as stream:
                stream.write(render([chart], extension))
        written += [folder / f"{name}.{extension}" for extension in ("csv", *formats)]
    return written


def plot(
    sources: Any,
    figure: str | None = None,
    ax: Any = None,
    *,
    kernel: Kernel | str | None = None,
    affine: Runs | None = None,
    frequency_unit: str = "rad/ps",
    mode_cutoff: float | None = None,
) -> Any:
    """Draw one figure of one or more results onto Matplotlib axes.

    Parameters
    ----------
    sources : result, path, or a list of these
        Any result that has a curve, or a file or folder that `load` opens. Samples are averaged,
        and materials are compared, as in `report`.
    figure : str, default None
        The name of the figure. By default it is the main figure of the first result. The names
        are those of the files that `report` writes, such as ``"storage"``, ``"loss"``,
        ``"tan_delta"``, ``"relaxation"``, ``"density"``, ``"partial"``, ``"neutron"``,
        ``"reduced"``, ``"gamma"``, ``"heat_capacity"``, ``"cooling"``, ``"map_loss"``,
        ``"sound_transverse"`` and ``"fit_shift"``. Materials that differ by a number have
        ``"compared_young"``, ``"compared_shear"`` and ``"compared_bulk"``. In addition,
        ``"moduli"`` has the storage and the loss of a single result together. A name that the
        results lack raises an error that lists those that they have.
    ax : matplotlib.axes.Axes, default None
        The axes to draw on. By default they are the current axes.
    kernel : str or callable, default None
        The memory kernel for spectra, as for `moduli`. Without one, spectra that come alone get an
        illustrative kernel, and the figure says so.
    affine : Thermal, path, or a list of these, default None
        Thermal runs from which spectra take their affine term, as for `moduli`.
    frequency_unit : {"rad/ps", "THz", "meV"}, default "rad/ps"
        The unit of the frequency axis. It does not apply to measured curves and their fits.
    mode_cutoff : float, default None
        For spectra: the ``|ω|`` in rad/ps below which modes are left out, as in `moduli`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import lmpvisco
    >>> ax = lmpvisco.plot("glass.h5", "loss", kernel="markov:nu=5")
    >>> ax.get_ylabel()
    'E″ (GPa)'
    """
    _check_axes(ax)
    content, main = _gather(sources, _Theory(kernel, affine, mode_cutoff), frequency_unit)
    charts = _with_storage_and_loss(content.charts)
    if figure is None:
        leading = (name for name, chart in charts.items() if chart.place == LEAD)
        figure = main or next(leading, next(iter(charts)))
    require_choice("figure", figure, tuple(charts))
    if ax is None:
        from matplotlib import pyplot  # this picks a backend, which writing a report must not do

        ax = pyplot.gca()
    draw(charts[figure], ax)
    return ax


def _check_axes(ax: Any) -> None:
    from matplotlib.axes import Axes  # slow to import

    if ax is not None and not isinstance(ax, Axes):
        raise InputError(
            f"{argument('ax')} must be one Matplotlib Axes, not an object of type "
            f"{type(ax).__name__}. Give the name of a figure as {argument('figure')}. To write a "
            "file, call `savefig` on the figure of the axes that `plot` returns"
        )


def _with_storage_and_loss(charts: dict[str, Chart]) -> dict[str, Chart]:
    """Put a chart of both parts of the modulus first, if each part is a single curve."""
    if "storage" not in charts or len(charts["storage"].series) != 1:
        return charts
    parts = {"storage, E′": charts["storage"], "loss, E″": charts["loss"]}
    ylabel = charts["storage"].ylabel.replace("E′", "E′, E″")
    return {"moduli": combined("Storage and loss modulus (Young's)", ylabel, parts), **charts}
