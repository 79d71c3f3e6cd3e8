"""The flags on districts, which several commands share."""

from typing import Annotated, Any, Literal

from typer import BadParameter, Option

from clcp_xr.cli.options import flag, one_or_list

Regions = Annotated[str | None, flag("FILE", "Districts: GeoJSON, a shapefile or a GeoPackage.")]
RegionName = Annotated[str | None, flag("FIELD", "The field that names them, if not 'name'.")]
RegionLayer = Annotated[str | None, flag("LAYER", "Their layer, if the file has several.")]
Aggregate = Annotated[
    Literal["max", "min", "mean"] | None,
    Option(help="With --regions: one value for each district, to warn whole ones."),
]


def opened(path: str | None, name: str | None, layer: str | None, aggregate: str | None) -> Any:
    if path is None:
        if name or layer or aggregate:
            raise BadParameter("--aggregate, --region-name and --region-layer need --regions FILE.")
        return None
    from clcp_xr.io.districts import open_regions

    return open_regions(path, name or "name", layer=layer)


def applied(ds: Any, outlines: Any, aggregate: str | None, by: list[str] | None) -> tuple[Any, Any]:
    """The pairs, and the library's `by` keyword."""
    if aggregate:
        return ds.clcp.aggregate(outlines, aggregate), one_or_list(by)
    return ds, one_or_list([*(by or ()), outlines] if outlines else by)
