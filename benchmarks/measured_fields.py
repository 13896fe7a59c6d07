"""The buckling loads of Z07 to Z12 with their measured imperfections, against their tests.

    OMP_NUM_THREADS=1 python benchmarks/measured_fields.py FOLDER [model ...]

FOLDER holds Z07_measured.FC_A, Z07_measured.FC_B and so on. Hühne and others (2008) measured the
shells at DLR, and H. N. R. Wagner posted the tables at github.com/hnrwagner/Fourier_to_imperfection
(commit 1983a5c). They carry no licence, so they are not in this repository. It takes ten minutes.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from designpoint import composites, datasets, shells


def doubled(field, _):
    """The scale of Kriegesmann's own series is twice the wall. The files do not state theirs."""
    return {"imperfection": lambda z, theta: 2 * field.deviation(z, theta)}


def multi_mode(field, cylinder):
    """Equation 6.1, which keeps the amplitudes of the sine series and drops their phases."""
    z, theta = np.linspace(0, field.length, 101), np.arange(0, 360, 3)
    fitted = composites.fit_imperfection(
        z, theta, field.deviation(z[:, None], theta), length=field.length, form="multi_mode"
    )
    return {"imperfection": fitted}


def two_mode(field, cylinder):
    """Equation 4.15. A clamped shell's mode is no single sine, so its greatest one counts."""
    buckling, z = composites.linear_buckling(cylinder), np.linspace(0, 1, 400)
    shape = buckling.mode(z * cylinder.length)
    half_waves = 1 + np.abs(np.sin(np.pi * np.outer(range(1, 60), z)) @ shape).argmax()
    # The other layups buckle in 19 half waves or more, and twice that is beyond the default mesh.
    return half_waves < 10 and {"imperfection": field.two_mode((half_waves, buckling.waves))}


MODELS = {
    "measured": lambda field, _: {"imperfection": field},
    "tilted": lambda field, _: {"imperfection": field, "tilt": 0.01157},
    "doubled": doubled,
    "multi_mode": multi_mode,
    "two_mode": two_mode,
}

if __name__ == "__main__":
    folder, *models = sys.argv[1:] or sys.exit(__doc__)
    series, rows = datasets.z_cylinders(), {}
    for name in ["Z07", "Z08", "Z09", "Z10", "Z11", "Z12"]:
        cylinder, test = series[name], series.published.loc[name, "load"]
        tables = (Path(folder) / f"{name}_measured.FC_{part}" for part in "AB")
        field = composites.read_imperfection(*tables, length=510, scale=0.5, positive="inward")
        rows[name] = {"test": test, "perfect": composites.nonlinear_buckling(cylinder).load}
        for model in models or MODELS:
            if not (options := MODELS[model](field, cylinder)):
                continue
            found = shells.collapse(shells.cylinder(cylinder, **options), until="first_instability")
            rows[name][model] = found.load
            print(f"{name}, {model}: {found.load / test - 1:+.1%}", *found.notes, flush=True)
    print((pd.DataFrame(rows) / 1000).round(1))
