"""Timings of xmesh beside its peers and beside itself."""
