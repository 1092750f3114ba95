"""Judges of xmesh: tables of errors, random sweeps, and comparisons between builds."""
