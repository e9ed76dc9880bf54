"""Campaigns on graphs: numba kernels on CSR arrays. This package needs the `graphs` extra."""

from importlib.util import find_spec

from ..errors import needs_extra

if not (find_spec("numba") and find_spec("scipy")):
    raise needs_extra("a graph", "graphs")
