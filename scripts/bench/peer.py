#!/usr/bin/python3
"""The Barenblatt case by classical P1 elements in DOLFINx: what one would write without xmesh.

It uses the same PETSc and MUMPS, with AMD ordering and one symbolic factorisation for the whole
run, theta = 1/2 and a relative Newton tolerance of 1e-8. Forms are compiled before the clock starts.
Prints one line of JSON.
"""

from __future__ import annotations

import argparse
import json
import time
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc

RADIUS = 0.15


def box(dimension: int, half_width: float, cells: int) -> Any:
    corners = [np.full(dimension, -half_width), np.full(dimension, half_width)]
    create = mesh.create_rectangle if dimension == 2 else mesh.create_box
    return create(MPI.COMM_WORLD, corners, [cells] * dimension)


def mumps(matrix: Any) -> Any:
    options = PETSc.Options()
    options["mat_mumps_icntl_7"] = 0
    solver = PETSc.KSP().create(MPI.COMM_WORLD)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.getPC().setType("lu")
    solver.getPC().setFactorSolverType("mumps")
    solver.setFromOptions()
    return solver


def solve(m: float, dimension: int, half_width: float, cells: int, steps: int) -> dict[str, float]:
    beta = 1 / (m * dimension + 2)
    t0 = m * beta * RADIUS**2 / 2
    domain = box(dimension, half_width, cells)
    space = fem.FunctionSpace(domain, ("Lagrange", 1))
    u, old, test = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    u.interpolate(lambda x: np.maximum(1 - (x[:dimension] ** 2).sum(axis=0) / RADIUS**2, 0) ** (1 / m))

    def mobility(w: Any) -> Any:
        # An even power needs no absolute value, and compiles to products.
        return w ** int(m) if m % 2 == 0 else abs(w) if m == 1 else (w * w + 1e-300) ** (m / 2)

    step = fem.Constant(domain, PETSc.ScalarType(2 * t0 / steps))
    flux = 0.5 * (mobility(u) * ufl.grad(u) + mobility(old) * ufl.grad(old))
    weak = ((u - old) * test + step * ufl.dot(flux, ufl.grad(test))) * ufl.dx(metadata={"quadrature_degree": 2})
    fast = {"cffi_extra_compile_args": ["-O3", "-march=native"]}
    residual, jacobian = fem.form(weak, jit_params=fast), fem.form(ufl.derivative(weak, u), jit_params=fast)
    matrix, right = fem.petsc.create_matrix(jacobian), fem.petsc.create_vector(residual)
    solver, update = mumps(matrix), right.copy()

    def residual_norm() -> float:
        with right.localForm() as local:
            local.set(0)
        fem.petsc.assemble_vector(right, residual)
        right.ghostUpdate(addv=PETSc.InsertMode.ADD, mode=PETSc.ScatterMode.REVERSE)
        return float(right.norm())

    started, solves = time.perf_counter(), 0
    for _ in range(steps):
        old.x.array[:] = u.x.array
        first = norm = residual_norm()
        while not norm <= 1e-8 * first:
            if solves > 50 * steps:
                raise SystemExit("Newton's method does not converge")
            matrix.zeroEntries()
            fem.petsc.assemble_matrix(matrix, jacobian)
            matrix.assemble()
            solver.solve(right, update)
            u.vector.axpy(-1, update)
            u.x.scatter_forward()
            norm, solves = residual_norm(), solves + 1
    seconds = time.perf_counter() - started

    x = ufl.SpatialCoordinate(domain)
    level = 3 ** (-m * dimension * beta) * (1 - ufl.dot(x, x) / (RADIUS * 3**beta) ** 2)
    exact = ufl.max_value(level, 0) ** (1 / m)
    squared = fem.assemble_scalar(fem.form((u - exact) ** 2 * ufl.dx(metadata={"quadrature_degree": 24 // dimension})))
    return {"time_loop": seconds, "l2_error": MPI.COMM_WORLD.allreduce(squared) ** 0.5, "linear_solves": solves}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--m", type=float, default=2)
    parser.add_argument("--dimension", type=int, choices=[2, 3], default=2)
    parser.add_argument("--half-width", type=float, default=0.5)
    parser.add_argument("--cells", type=int, required=True)
    parser.add_argument("--steps", type=int, required=True)
    result = solve(**vars(parser.parse_args()))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))


if __name__ == "__main__":
    main()
