"""From a forecast and a truth to cases that line up. xarray in, xarray out, and no files."""
