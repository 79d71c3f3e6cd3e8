"""Warning masks and prediction bands with a guarantee, for xarray.

Importing this package gives every Dataset the `clcp` accessor.
"""

from importlib import import_module as _import_module

import lazy_loader as _lazy_loader
import wrapt as _wrapt

# The public names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.1.0"

# Runs now if xarray is loaded, and else when it is, so that `clcp --help` need not wait for it.
_wrapt.register_post_import_hook(lambda _: _import_module("clcp_xr.accessor"), "xarray")
_wrapt.register_post_import_hook(lambda _: _import_module("clcp_xr.execution.fork"), "xarray")
