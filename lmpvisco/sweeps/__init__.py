"""Thermal runs at several temperatures: moduli, viscosity and relaxation times against T.

Start at `result.py`, which builds a `Sweep` from groups of runs. The public function `sweep` is in
`reporting/sweep.py`, because it also opens studies.

- `comparison.py` joins the sweeps of several materials.
- `laws.py` fits the Arrhenius, VFT and MYEGA laws, and extrapolates them to Tg.
- `measured.py` takes the relaxation times from the fit of a measurement.
- `text.py` has the tables and the sentences, and `figures.py` the charts.

The temperature sweeps of an instrument are a different subject: see `fitting/ramp_fit.py`.
"""
