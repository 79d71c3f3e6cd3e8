"""The libraries that come only with an extra."""

from importlib import import_module

from clcp_xr.errors import ClcpError


def require_extra(what: str, extra: str, *libraries: str) -> None:
    for library in libraries:
        try:
            import_module(library)
        except ImportError as error:
            raise ClcpError(
                f"{what} needs {library}, which comes with the extra '{extra}': "
                f"pip install 'clcp_xr[{extra}]'."
            ) from error
