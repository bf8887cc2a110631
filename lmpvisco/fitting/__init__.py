"""Fits to measured curves: Kohlrausch (KWW) functions, memory kernels, master curves, Prony series.

Start at `fit.py`, which has the public function `fit`. No module here needs MPI or LAMMPS. The
Kohlrausch function itself is in `lmpvisco.curves`.

- `result.py` has the result, `Fit`, and writes it as JSON. `values.py` has its fields.
- `stored.py` reads that JSON file back.
- `simulated.py` fits the Kohlrausch function to the relaxation modulus of a thermal run.
- `through_spectrum.py` sets up the kernel fits for each curve, and warns about their results.
- `kernel_fit.py` fits one family of memory kernels by least squares.
- `master.py` builds a master curve by time-temperature superposition.
- `shifting.py` finds the shift factors for the master curve.
- `ramp_fit.py` analyses a temperature sweep, and `transitions.py` finds its onset and its peaks.
- `ramp_content.py` has the sentences, tables and charts of such a sweep.
- `laws.py` fits the Arrhenius law and the Williams-Landel-Ferry (WLF) law.
- `prony_fit.py` fits a Prony series.
- `labels.py` gives the curves short names for messages and legends.
- `text.py` describes a fit in sentences and tables.
- `charts.py` makes the charts of a fit.
- `figures.py` arranges the text and the charts in a report.
"""
