"""Answers that owe nothing to xmesh: exact solutions, and other solvers."""
