"""Campaigns on graphs: numba kernels on CSR arrays. This package needs the `graphs` extra."""

from importlib.util import find_spec

from ..errors import InputError

if not (find_spec("numba") and find_spec("scipy")):
    raise InputError("graphs need oimp's graphs extra. In the checkout, run: pip install '.[graphs]'")
