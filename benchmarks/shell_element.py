"""The classical tests of a shell element, on the solver's own element and path following.

    python benchmarks/shell_element.py

The nonlinear references are those of Sze, Liu and Lo (2004), from public transcriptions of their
tables. The linear ones are MacNeal and Harder's (1985) and Belytschko et al.'s (1985). None is a
structure that `shells.cylinder` or `shells.panel` builds, so they are meshed here.
"""

import time

import numpy as np
import pandas as pd

from designpoint.composites import Laminate, Material
from designpoint.shells._fem.basis import ORDER, lobatto
from designpoint.shells._fem.mesh import merge, mesh_of
from designpoint.shells._fem.model import Model, Supports
from designpoint.shells._fem.shell_element import shell_elements
from designpoint.shells._solution.eigenmodes import LinearProblem
from designpoint.shells._solution.path import Instability, Loading, Path, Point
from designpoint.shells._structure.parts import moduli

X, Y, Z, ABOUT_X, ABOUT_Y = range(5)
"""Global displacements, and rotations about the wall's own axes."""
ALL = list(range(6))


class Sheet:
    """The image of the unit square under ``shape(a, b)``, with elements between these lines."""

    def __init__(self, shape, a_lines, b_lines, wall):
        shares = (lobatto(ORDER)[0] + 1) / 2
        a, b = (lines[:-1, None] + np.diff(lines)[:, None] * shares for lines in (a_lines, b_lines))
        grid = np.stack(np.broadcast_arrays(a[:, None, :, None], b[None, :, None, :]), axis=-1)
        grid = grid.reshape(-1, (ORDER + 1) ** 2, 2)
        first, elements = merge(grid, 1e-9)
        self.a, self.b = grid.reshape(-1, 2)[first].T
        positions = np.stack(np.broadcast_arrays(*shape(self.a, self.b)), axis=-1)
        self.mesh = mesh_of(positions, elements, np.zeros(len(elements), dtype=int))
        self.wall, self.centers = wall, grid.mean(axis=1)
        self.held, self.force = np.zeros((len(first), 6), bool), np.zeros((len(first), 6))

    def at(self, a=None, b=None):
        """Return the nodes on a line, or the one at a corner."""
        near = [np.isclose(own, x) for own, x in ((self.a, a), (self.b, b)) if x is not None]
        return np.flatnonzero(np.all(near, axis=0))

    def hold(self, nodes, *freedoms):
        self.held[np.ix_(nodes, freedoms)] = True

    def spread(self, nodes, along, freedom, total):
        """Share a force evenly along a line of equal elements."""
        weights = np.tile(lobatto(ORDER)[1][:-1], len(nodes) // ORDER)
        weights = np.append(weights, 0) + (np.arange(len(nodes)) % ORDER == 0) * weights[0]
        weights[0] /= 2
        self.force[nodes[np.argsort(along[nodes])], freedom] = total * weights / weights.sum()

    def model(self):
        mesh, axes = self.mesh, np.tile(np.eye(3), (len(self.held), 1, 1))
        group = shell_elements(mesh.vectors, mesh.configuration, moduli(self.wall))
        return Model(mesh, [group], Supports(axes, self.held, 0.0 * self.held), self.centers)

    def linear(self):
        problem = LinearProblem(self.model(), self.wall.total_thickness)
        return problem.solve(problem.unloaded, self.force.ravel()).state.reshape(-1, 6)

    def loaded(self, *shares):
        """Yield the displacements at these shares of the force."""
        model, force = self.model(), self.force.ravel()
        state = nothing = np.zeros(model.size)
        for done, share in zip((0, *shares), shares, strict=False):
            loading = Loading(nothing, done * force, force, nothing)
            path = Path(model, loading, self.wall.total_thickness, 0.2, 1e-3)
            *_, last = path.follow(state, share - done)
            state = last.state
            yield state.reshape(-1, 6)


def even(count):
    return np.linspace(0, 1, count + 1)


def graded(count):
    """Lines that close in on 0, where a point force acts."""
    return even(count) ** 1.5


def metal(thickness, modulus, nu):
    return Laminate([0], thickness, Material.isotropic(modulus, nu))


def tube(radius, angle, length):
    return lambda a, b: (radius * np.cos(angle * a), radius * np.sin(angle * a), length * b)


def cantilever(n):
    sheet = Sheet(lambda a, b: (0.0, a, 10 * b), even(1), even(n), metal(0.1, 1.2e6, 0.0))
    sheet.hold(sheet.at(b=0), *ALL)
    sheet.spread(sheet.at(b=1), sheet.a, X, 4.0)
    found = [u[sheet.at(0, 1)[0], [Z, X]] * [-1, 1] for u in sheet.loaded(0.25, 0.5, 1)]
    return found, [0.563, 3.015, 1.604, 4.933, 3.286, 6.698]


def slit_annular_plate(n):
    def ring(a, b):
        return 0.0, (6 + 4 * a) * np.cos(2 * np.pi * b), (6 + 4 * a) * np.sin(2 * np.pi * b)

    sheet = Sheet(ring, even(n // 2), even(3 * n), metal(0.03, 21e6, 0.0))
    sheet.hold(sheet.at(b=0), *ALL)
    sheet.spread(sheet.at(b=1), sheet.a, X, 0.8 * 4)
    tips = [sheet.at(0, 1)[0], sheet.at(1, 1)[0]]
    found = [u[tips, X] for u in sheet.loaded(0.25, 0.5, 1)]
    return found, [7.602, 10.288, 10.468, 13.768, 13.891, 17.528]


def hemisphere(n):
    def quarter(a, b):
        around, up = np.pi / 2 * a, np.radians(72) * b
        return 10 * np.cos(up) * np.cos(around), 10 * np.cos(up) * np.sin(around), 10 * np.sin(up)

    sheet = Sheet(quarter, even(n + 2), even(n + 2), metal(0.04, 6.825e7, 0.3))
    pulled, pushed = sheet.at(0, 0)[0], sheet.at(1, 0)[0]
    sheet.hold(sheet.at(a=0), Y, ABOUT_X)
    sheet.hold(sheet.at(a=1), X, ABOUT_X)
    sheet.hold([pulled], Z)
    sheet.force[pulled, X], sheet.force[pushed, Y] = 200, -200
    found = [(u[pulled, X], -u[pushed, Y]) for u in sheet.loaded(0.25, 0.5, 1)]
    return found, [2.596, 3.833, 3.406, 5.902, 4.067, 8.178]


def octant(radius, length, wall, lines):
    sheet = Sheet(tube(radius, np.pi / 2, length / 2), lines, lines, wall)
    sheet.hold(sheet.at(a=0), Y, ABOUT_X)
    sheet.hold(sheet.at(a=1), X, ABOUT_X)
    sheet.hold(sheet.at(b=0), Z, ABOUT_Y)
    return sheet


def pulled_out_cylinder(n):
    sheet = octant(4.953, 10.35, metal(0.094, 10.5e6, 0.3125), even(n + 2))
    a, b, c = sheet.at(0, 0)[0], sheet.at(1, 0)[0], sheet.at(1, 1)[0]
    sheet.force[a, X] = 40_000 / 4
    found = [(u[a, X], -u[b, Y], -u[c, Y]) for u in sheet.loaded(0.1, 0.5, 0.525, 1)]
    published = [1.707, 2.217, 2.293, 2.473, 3.653, 3.718, 2.543, 4.061, 3.580, 2.768, 4.551, 3.269]
    return found, published


def roof_path(wall, n, *ends):
    """Push the hinged roof's centre to each deflection in turn; list its loads and snaps."""
    sheet = Sheet(tube(2540, 0.1, 254), even(n), even(n), wall)
    sheet.hold(sheet.at(a=0), Y, ABOUT_X)
    sheet.hold(sheet.at(b=0), Z, ABOUT_Y)
    sheet.hold(sheet.at(a=1), X, Y, Z)
    sheet.hold(center := sheet.at(0, 0), X)
    sheet.force[center, X] = -1
    model, down, legs = sheet.model(), sheet.force.ravel(), []
    state = nothing = np.zeros(model.size)
    for start, end in zip((0, *ends), ends, strict=False):
        # The load is in units of 3000, on all four quarters.
        loading = Loading(np.sign(end - start) * down, nothing, nothing, 4 / 3000 * down)
        events = list(
            Path(model, loading, wall.total_thickness, 2, 1e-4).follow(state, abs(end - start))
        )
        points = [event for event in events if isinstance(event, Point) and not event.within_snap]
        snaps = [events[i - 1] for i, event in enumerate(events) if isinstance(event, Instability)]
        loads, state = np.array([point.load for point in points]), points[-1].state
        legs.append((loads, [point.state @ down for point in snaps]))
    return legs


def thick_hinged_roof(n):
    (first, _), (second, _), (third, _) = roof_path(
        metal(12.7, 3102.75, 0.3), n, 11.293, 19.852, 29.374
    )
    return [first[-1], second[-1], third[-1]], [0.7421, 0.1729, 1.0835]


def thin_hinged_roof(n):
    """The peak, the deflections at which it snaps through and back, and the trough between."""
    (down, through), (back, returns) = roof_path(metal(6.35, 3102.75, 0.3), n, 20, 13)
    peak = down[np.argmax(np.diff(down) < 0)]
    return [peak, through[0], returns[0], back.min()], [0.1953, 17.008, 14.451, -0.1288]


def laminated_hinged_roofs(n):
    """The load at the deflection of each roof's highest tabulated point."""
    ply, found = Material(3300, 1100, 660, 0.25, 660, 660), []
    walls = [
        Laminate(angles, h / 3, ply) for h in (12.7, 6.35) for angles in ([0, 90, 0], [90, 0, 90])
    ]
    for wall, deflection in zip(walls, [9.884, 14.192, 12.280, 15.905], strict=True):
        found.append(roof_path(wall, n, deflection)[0][0][-1])
    return found, [0.3618, 0.5970, 0.0782, 0.1585]


def scordelis_lo_roof(n):
    sheet = Sheet(tube(25, np.radians(40), 25), even(n), even(n), metal(0.25, 4.32e8, 0.0))
    sheet.hold(sheet.at(a=0), Y, ABOUT_X)
    sheet.hold(sheet.at(b=0), Z, ABOUT_Y)
    sheet.hold(sheet.at(b=1), X, Y, ABOUT_X)
    sheet.force[:, X] = -90 * sheet.mesh.areas
    return [-sheet.linear()[sheet.at(1, 0)[0], X]], [0.3024]


def pinched_cylinder(n):
    sheet = octant(300, 600, metal(3, 3e6, 0.3), graded(n))
    sheet.hold(sheet.at(b=1), X, Y, ABOUT_X)
    sheet.force[sheet.at(0, 0), X] = -1 / 4
    return [-sheet.linear()[sheet.at(0, 0)[0], X]], [1.8248e-5]


PROBLEMS = [
    cantilever,
    slit_annular_plate,
    hemisphere,
    pulled_out_cylinder,
    thick_hinged_roof,
    thin_hinged_roof,
    laminated_hinged_roofs,
    scordelis_lo_roof,
    pinched_cylinder,
]


def errors(problem, n):
    """Return the relative error of each published value, on a mesh of about n by n elements."""
    found, published = problem(n)
    return np.ravel(found) / published - 1


if __name__ == "__main__":
    rows = {}
    for problem in PROBLEMS:
        for n in (4, 6):
            start, error = time.process_time(), errors(problem, n)
            rows[problem.__name__, n] = {
                "values": len(error),
                "greatest error %": 100 * error[np.abs(error).argmax()],
                "seconds": time.process_time() - start,
            }
    print(pd.DataFrame.from_dict(rows, orient="index").round(2))
