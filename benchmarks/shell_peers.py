"""The first instability of a perfect cylinder by pyfe3d and by CalculiX."""

import re
import resource
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import linalg, sparse


def calculix(structure, edit=str, **options):
    """Run a structure's deck; return the text of the .dat file and the CPU time."""
    with tempfile.TemporaryDirectory() as folder:
        deck = structure.write_deck(Path(folder) / "job.inp", **options)
        deck.write_text(edit(deck.read_text()))
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, check=False)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return deck.with_suffix(".dat").read_text(), sum(after[:2]) - sum(before[:2])


def buckling_factors(output):
    return [float(number) for number in re.findall(r"^\s+\d+\s+(\S+)\s*$", output, re.M)]


def reactions(output):
    return [-float(z) for z in re.findall(r"total force.*\s+\S+\s+\S+\s+(\S+)", output)]


def calculix_first_instability(structure, shortening, divisions):
    """Go to a shortening just short of it in one increment, and buckle from there.

    CalculiX does not notice a bifurcation, so this is the least that it can be asked to do.
    """

    def edit(deck):
        step = f"*BUCKLE\n1, 1e-4, 20\n*BOUNDARY\nUPPER, 3, 3, {-shortening / 100:.6g}"
        single = deck.replace("0.1, 1., 1e-4, 0.1", "1., 1.")
        return f"{single}*STEP, PERTURBATION\n{step}\n*END STEP\n"

    output, seconds = calculix(structure, edit, shortening=shortening, divisions=divisions)
    return reactions(output)[0] * (1 + buckling_factors(output)[0] / 100), seconds


class Pyfe3dCylinder:
    """Quad4 elements between clamped ends, solved by Newton's method with a banded Cholesky."""

    def __init__(self, cylinder, around, along):
        from pyfe3d import Quad4, Quad4Data, Quad4Probe
        from pyfe3d.shellprop_utils import laminated_plate

        wall, ply = cylinder.laminate, cylinder.laminate.materials[0]
        constants = ply.E1, ply.E2, ply.nu12, ply.G12, ply.G12, ply.G12
        self.wall = laminated_plate(
            list(wall.angles), plyt=wall.ply_thickness[0], laminaprop=constants
        )
        # Columns of nodes alternate between the two halves of the ring, for a narrow band.
        ring = np.arange(around)
        column = np.where(ring < around / 2, 2 * ring, 2 * (around - ring) - 1)
        nodes = column[:, None] * (along + 1) + np.arange(along + 1)
        angle, z = 2 * np.pi * ring[:, None] / around, np.linspace(0, cylinder.length, along + 1)
        self.x = np.empty((nodes.size, 3))
        ends = cylinder.radius * np.cos(angle), cylinder.radius * np.sin(angle), z
        self.x[nodes] = np.stack(np.broadcast_arrays(*ends), axis=-1)
        self.shares = np.zeros((nodes.size, 6))
        self.shares[:, 2] = -self.x[:, 2] / cylinder.length
        self.x, self.shares = self.x.ravel(), self.shares.ravel()
        self.upper, inner = 6 * nodes[:, -1] + 2, np.sort(nodes[:, 1:-1].ravel())
        self.free = (6 * inner[:, None] + np.arange(6)).ravel()
        self.sizes, probe, beside = Quad4Data(), Quad4Probe(), np.roll(nodes, -1, axis=0)
        corners = np.stack([nodes[:, :-1], beside[:, :-1], beside[:, 1:], nodes[:, 1:]], axis=-1)
        self.elements, self.solving = [], 0.0
        for number, own in enumerate(corners.reshape(-1, 4)):
            element = Quad4(probe)
            element.n1, element.n2, element.n3, element.n4 = own
            element.c1, element.c2, element.c3, element.c4 = 6 * own
            for name in ("KC0", "KCNL", "KG"):
                setattr(
                    element, f"init_k_{name}", number * getattr(self.sizes, f"{name}_SPARSE_SIZE")
                )
            element.update_rotation_matrix(self.x, 0.0, 0.0, 1.0)
            self.elements.append(element)
        self.linear = self.matrix("KC0", 0 * self.shares)

    def at(self, u):
        for element in self.elements:
            element.update_probe_xe(self.x)
            element.update_probe_ue(u)
            yield element

    def matrix(self, name, u):
        size = len(self.elements) * getattr(self.sizes, f"{name}_SPARSE_SIZE")
        rows, columns, values = np.zeros(size, int), np.zeros(size, int), np.zeros(size)
        for element in self.at(u):
            getattr(element, f"update_{name}")(rows, columns, values, self.wall)
        return sparse.csr_array((values, (rows, columns)), shape=(len(u), len(u)))

    def factor(self, u):
        tangent = self.linear + self.matrix("KCNL", u) + self.matrix("KG", u)
        start = time.process_time()
        lower = sparse.tril(tangent[self.free][:, self.free])
        band = np.zeros(((lower.row - lower.col).max() + 1, len(self.free)), order="F")
        band[lower.row - lower.col, lower.col] = lower.data
        try:
            return linalg.cholesky_banded(band, True, True, False), True
        except linalg.LinAlgError:
            return None
        finally:
            self.solving += time.process_time() - start

    def equilibrium(self, u):
        """Return the stable state near ``u`` and its load, or None."""
        for _ in range(8):
            forces = np.zeros(len(u))
            for element in self.at(u):
                element.update_fint(forces, self.wall, 1)
            if (factor := self.factor(u)) is None:
                return None
            load = -forces[self.upper].sum()
            if np.linalg.norm(forces[self.free]) < 1e-5 * load:
                return u, load
            u[self.free] -= linalg.cho_solve_banded(factor, forces[self.free], check_finite=False)
        return None

    def first_instability(self, step, tolerance=0.005):
        """Shorten in steps, halving them at a loss of stability; return the last stable load."""
        u, rate, done, load = 0 * self.shares, self.shares.copy(), 0.0, 0.0
        rate[self.free] -= linalg.cho_solve_banded(self.factor(u), (self.linear @ rate)[self.free])
        halving = False
        while step > tolerance * done:
            if (found := self.equilibrium(u + step * rate)) is not None:
                rate, (u, load), done = (found[0] - u) / step, found, done + step
            halving |= found is None
            step /= 2 if halving else 1
        return load
