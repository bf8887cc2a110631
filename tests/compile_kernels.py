"""Fill the cache of the compiled kernels for EAM potentials, before the tests start.

On an empty cache, every rank and every test process would otherwise compile the same kernels.
"""

from against_lammps import energy_changes_of
from support import case

import lmpvisco

lmpvisco.spectrum(*case("nialh_172"), method="lanczos", friction=20)
lmpvisco.map(*case("nialh_172"))
energy_changes_of(*case("nialh_172"))
