"""`ds.clcp`: the methods that users call. Each parses its arguments and delegates.

This module is imported as soon as xarray is, so the work is imported only where it is used.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

from clcp_xr.execution.arguments import checks_types

if TYPE_CHECKING:
    import os
    from collections.abc import Mapping, Sequence

    from clcp_xr.calibration.calibration import Calibration
    from clcp_xr.calibration.scope import By
    from clcp_xr.calibration.settings import Numbers
    from clcp_xr.calibration.updates import Delay
    from clcp_xr.calibration.weights import Weights
    from clcp_xr.distributions.public import PredictiveDistribution
    from clcp_xr.io.store.append import Written
    from clcp_xr.metadata.space.districts import Districts
    from clcp_xr.models.base import Model
    from clcp_xr.tasks.base import Task


@xr.register_dataset_accessor("clcp")
class ClcpAccessor:
    """Conformal Loss-Controlling Prediction on a Dataset of forecasts and their truth.

    The promise is P(loss ≤ α) ≥ 1 − δ: **α** is the largest acceptable loss in one forecast, and
    **δ** the share of forecasts that may do worse. Other conformal libraries call δ "alpha".

    These keywords mean the same in every method:

    - ``forecast``, ``truth``: the variables, if they are not so named.
    - ``sample_dim``, ``member_dim``, ``lead_dim``: the dimensions, if CF attributes and usual
      names do not show them. All others form the field.
    - ``progress``: by default, shown once the work has taken two seconds.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    @checks_types
    def split(
        self,
        fractions: Sequence[float] = (0.64, 0.16, 0.2),
        *,
        method: Literal["time", "random", "blocks"] = "time",
        block: int = 30,
        gap: int = 0,
        seed: int | None = 0,
        sample_dim: str | None = None,
    ) -> tuple[xr.Dataset, ...]:
        """Split the samples into training, calibration and test parts. Lazy.

        Parameters
        ----------
        fractions : sequence of float
            The share of each part; two shares give two parts.
        method : {"time", "random", "blocks"}
            In time order, as in operations; at random, as in the paper; or in random runs of
            `block` consecutive samples, which keeps a heat wave within one part.
        block : int
            Samples in a run.
        gap : int
            Samples to leave out after each change of part, since neighbouring days are alike.
        seed : int, optional
            For the random methods.

        Returns
        -------
        tuple of xarray.Dataset
            Each in time order.

        Examples
        --------
        >>> import clcp_xr as clcp
        >>> ds = clcp.datasets.simulate(days=60, members=5, shape=(3, 3))  # synthetic
        >>> [part.sizes["time"] for part in ds.clcp.split((0.5, 0.25, 0.25))]
        [30, 15, 15]
        """
        from clcp_xr.prepare.split import split

        return split(
            self._ds,
            fractions,
            method=method,
            block=block,
            gap=gap,
            seed=seed,
            sample_dim=sample_dim,
        )

    @checks_types
    def aggregate(
        self, districts: Districts, statistic: Literal["max", "min", "mean"]
    ) -> xr.Dataset:
        """One value for each district, so that whole districts are warned. Lazy.

        Use it on pairs, before calibrating: each member and the truth are reduced over the cells
        that both have, and the districts then serve as stations do. Such a calibration aggregates
        a new grid by itself. On a result of `predict`, "max" warns a district where any of its
        cells is warned, and no promise is made for the districts.

        Parameters
        ----------
        districts : Districts
            From `clcp.open_regions`. One that holds no cell centre takes the cells that it
            touches, and one outside the grid is left out; a `ClcpWarning` names both.
        statistic : {"max", "min", "mean"}
            The mean of a grid is by area.

        Returns
        -------
        xarray.Dataset
            Along `region`, with the outlines in the coordinate `district_outlines`.

        Examples
        --------
        >>> import geopandas, shapely
        >>> import clcp_xr as clcp
        >>> ds = clcp.datasets.simulate(days=60, members=5, shape=(3, 3))  # synthetic
        >>> outline = {"name": ["north"], "geometry": [shapely.box(-180, 0, 180, 90)]}
        >>> districts = clcp.open_regions(geopandas.GeoDataFrame(outline, crs=4326))
        >>> ds.clcp.aggregate(districts, "max").truth.dims
        ('time', 'region')
        """
        from clcp_xr.prepare.space.aggregation import aggregate

        return aggregate(self._ds, districts, statistic)

    def fit(
        self,
        task: Task | None = None,
        model: Any = None,
        *,
        recipe: Literal["default", "paper"] = "default",
        predictors: Sequence[str] = (),
        seed: int = 0,
        device: str = "auto",
        forecast: str | None = None,
        truth: str | None = None,
        sample_dim: str | None = None,
        member_dim: str | None = None,
        lead_dim: str | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Model:
        """Train a model. It remembers these samples, so that they cannot calibrate it.

        Parameters
        ----------
        task : optional
            None is needed: one model serves any mask or band. Given a `Mask`, a network trains for
            half as long; with ``recipe="paper"`` it then learns that event alone.
        model : {"auto", "emos", "unet", "ndnn", "climatology"}, torch module or classifier
            "auto" tries those that suit the data, and keeps the one with the smallest sets for
            the task, or for a band if none is given. "climatology" ignores the forecast.
        recipe : {"default", "paper"}
            How a network is trained.
        predictors : sequence of str
            Further variables for the model to read.
        seed : int
        device : str
            Where a network is trained. "auto" takes CUDA, then MPS, then the CPU.
        **options
            The model's own settings, such as ``epochs``; its guide lists them. With
            ``shaping="auto"`` any model's sets are shaped, by constants chosen on these days.

        Examples
        --------
        >>> import clcp_xr as clcp
        >>> ds = clcp.datasets.simulate(days=120, members=5, shape=(3, 3))  # synthetic
        >>> train, calib = ds.clcp.split((0.5, 0.5))
        >>> model = train.clcp.fit(model="emos")
        >>> calib.clcp.calibrate(clcp.Band(), model, alpha=0.2, delta=0.1).n.item()
        60
        """
        from clcp_xr.calibration.selection.fit import fit
        from clcp_xr.models.fit import Fitting
        from clcp_xr.prepare.cases import Naming
        from clcp_xr.tasks.base import Task, require_task
        from clcp_xr.tasks.registry import remembered

        if model is None and not isinstance(task, Task):
            task, model = None, task
        if task is not None:
            require_task(task)
        event = getattr(task, "event", None)
        fitting = Fitting(remembered(task), event, recipe, predictors, seed, device, progress)
        naming = Naming(forecast, truth, sample_dim, member_dim, lead_dim)
        return fit(self._ds, task, model, naming, fitting, options)

    @checks_types
    def distribution(
        self,
        model: Any = None,
        *,
        forecast: str | None = None,
        truth: str | None = None,
        sample_dim: str | None = None,
        member_dim: str | None = None,
        lead_dim: str | None = None,
    ) -> PredictiveDistribution:
        """What a model says of each cell, uncalibrated and unshaped. Lazy; no truth is needed.

        Parameters
        ----------
        model : optional
            As in `calibrate`. A model that gives one thing only, as `Given` does, refuses others.

        Returns
        -------
        PredictiveDistribution
            With ``quantile(q)``, and ``probability(above=...)`` or ``probability(below=...)``.

        Examples
        --------
        >>> import clcp_xr as clcp
        >>> ds = clcp.datasets.simulate(days=60, members=5, shape=(3, 3))  # synthetic
        >>> ensemble = ds.clcp.distribution()
        >>> ensemble.quantile([0.1, 0.9]).sizes["quantile"]
        2
        >>> ensemble.probability(above="35 degC").dims
        ('time', 'latitude', 'longitude')
        """
        from clcp_xr.distributions.public import PredictiveDistribution
        from clcp_xr.models.registry import as_model
        from clcp_xr.prepare.cases import Naming

        naming = Naming(forecast, truth, sample_dim, member_dim, lead_dim)
        model = as_model(model, self._ds, naming)
        cases = model.cases(self._ds, naming, with_truth=False, extra_dims=model.own_dims)
        return PredictiveDistribution(model.distribution(cases), repr(model))

    @checks_types
    def losses(
        self,
        task: Task,
        model: Any = None,
        *,
        lambdas: Numbers,
        weights: Weights = None,
        by: By = None,
        forecast: str | None = None,
        truth: str | None = None,
        sample_dim: str | None = None,
        member_dim: str | None = None,
        lead_dim: str | None = None,
    ) -> xr.DataArray:
        """The table Lᵢ(λ): the loss of each sample at each of `lambdas`. Lazy.

        The other arguments are those of `calibrate`, which does not need this table.

        Returns
        -------
        xarray.DataArray
            With a `lam` dimension. NaN where a sample has no loss, as on a day without the event.

        Examples
        --------
        >>> import clcp_xr as clcp
        >>> ds = clcp.datasets.simulate(days=60, members=5, shape=(3, 3))  # synthetic
        >>> ds.clcp.losses(clcp.Band(), lambdas=[1, 2, 4]).shape
        (60, 3)
        """
        from clcp_xr.calibration.calibrate import losses
        from clcp_xr.calibration.problem import Problem
        from clcp_xr.prepare.cases import Naming

        naming = Naming(forecast, truth, sample_dim, member_dim, lead_dim)
        return losses(*Problem.pose(self._ds, task, model, naming, weights=weights, by=by), lambdas)

    @checks_types
    def calibrate(
        self,
        task: Task,
        model: Any = None,
        *,
        alpha: Numbers,
        delta: Numbers | None = None,
        grid: Numbers | None = None,
        weights: Weights = None,
        by: By = None,
        small_groups: Literal["refuse", "unknown"] = "refuse",
        confidence: float | None = None,
        control: Literal["loss", "mean"] = "loss",
        forecast: str | None = None,
        truth: str | None = None,
        sample_dim: str | None = None,
        member_dim: str | None = None,
        lead_dim: str | None = None,
        progress: bool | None = None,
    ) -> Calibration:
        """Find the least λ with P(loss ≤ α) ≥ 1 − δ on a new, exchangeable sample.

        Each sample has a critical value, the least λ at which its loss is at most α. Of the n
        samples that have a loss, λ is the ⌈(1 − δ)(n + 1)⌉-th smallest. Each chunk is read once.

        Parameters
        ----------
        task : Mask, Band, Labels or Custom
        model : optional
            The raw ensemble by default. Else `Given`, a fitted model, or your own torch module,
            fitted classifier or function.
        alpha : float or list of float
            The largest acceptable loss in one forecast. A list gives an `alpha` dimension.
        delta : float or list of float
            The share of forecasts whose loss may exceed α. A list gives a `delta` dimension.
        grid : sequence of float, optional
            Restrict λ to these values, as the paper does. By default λ is exact.
        weights : "area" or xarray.DataArray, optional
            How much each cell counts in the loss. By default all count the same.
        by : str, xarray.DataArray, districts or list of them, optional
            One λ for each group: a part of the date (``"time.season"``), a label of the samples
            that is known at forecast time, a map of regions, districts from `open_regions`, or a
            dimension of the field. With the last three, each has its own loss. Leads are always
            separate.
        small_groups : {"refuse", "unknown"}
            Whether a group or lead with too few samples is an error, or gets unknown forecasts.
        confidence : float, optional
            Make the promise hold for *this* calibration set with this probability, rather than
            on average over calibration sets.
        control : {"loss", "mean"}
            "mean" is conformal risk control: E[loss] ≤ α, with no δ.

        Examples
        --------
        >>> import clcp_xr as clcp
        >>> ds = clcp.datasets.simulate(days=60, members=5, shape=(3, 3))  # synthetic
        >>> cal = ds.clcp.calibrate(clcp.Band(), alpha=0.2, delta=[0.1, 0.2])
        >>> cal.lam.dims
        ('delta',)
        """
        from clcp_xr.calibration.calibrate import calibrate
        from clcp_xr.calibration.calibration import Calibration
        from clcp_xr.calibration.problem import Problem
        from clcp_xr.calibration.settings import Rule
        from clcp_xr.prepare.cases import Naming

        naming = Naming(forecast, truth, sample_dim, member_dim, lead_dim)
        problem, cases = Problem.pose(self._ds, task, model, naming, weights=weights, by=by)
        rule = Rule.read(
            task,
            alpha=alpha,
            delta=delta,
            grid=grid,
            confidence=confidence,
            control=control,
            small_groups=small_groups,
        )
        return Calibration(calibrate(problem, cases, rule, progress=progress))

    @checks_types
    def predict(
        self,
        calibration: Calibration,
        *,
        forecast: str | None = None,
        sample_dim: str | None = None,
        member_dim: str | None = None,
        lead_dim: str | None = None,
    ) -> xr.Dataset:
        """Issue the calibrated sets for these forecasts. Lazy; no truth is needed.

        The grid, leads and units must fit the calibration. Units are converted, and the cells
        may come in any order.

        Returns
        -------
        xarray.Dataset
            `warning` and `probability` for a mask; `lower`, `median` and `upper` for a band;
            `included` and `probability` for labels. NaN means unknown. The coordinates hold λ and
            n, and the attributes the promise. Where a mask's `probability` is shaped, `chance` is
            the model's own.

        Examples
        --------
        >>> import clcp_xr as clcp
        >>> ds = clcp.datasets.simulate(days=60, members=5, shape=(3, 3))  # synthetic
        >>> cal = ds.isel(time=slice(40)).clcp.calibrate(clcp.Band(), alpha=0.2, delta=0.1)
        >>> sorted(ds[["forecast"]].isel(time=-1).clcp.predict(cal).data_vars)
        ['lower', 'median', 'upper']
        """
        from clcp_xr.calibration.calibration import record_of
        from clcp_xr.calibration.predict import predict
        from clcp_xr.prepare.cases import Naming

        record = record_of(calibration)
        naming = Naming(forecast, None, sample_dim, member_dim, lead_dim)
        return predict(record, record.cases(self._ds, naming, with_truth=False))

    @checks_types
    def verify(
        self,
        calibration: Calibration,
        *,
        by: str | xr.DataArray | None = None,
        online: bool = False,
        delay: Delay = None,
        forecast: str | None = None,
        truth: str | None = None,
        sample_dim: str | None = None,
        member_dim: str | None = None,
        lead_dim: str | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Measure how a calibration's promise holds on these cases. Each chunk is read once.

        Parameters
        ----------
        calibration : Calibration
        by : str or xarray.DataArray, optional
            A label of the samples, such as ``"time.month"``, to break the summary down by. The
            default is the calibration's own groups.
        online : bool
            Replay `Calibration.update` day by day, with no look-ahead.
        delay : str, float or timedelta, optional
            For the replay, as in `Calibration.update`.

        Returns
        -------
        xarray.Dataset
            For each sample, `loss`, `size`, `exceeded` and `lam`. Over the samples that have a
            loss, `exceedance` with its 95% interval (`exceedance_lower`, `exceedance_upper`),
            `mean_size`, `mean_loss` and `n`. For masks also `quiet_size`, `hit_rate` and
            `false_alarm_ratio`. The breakdown has these names after ``group_``. The attribute
            `drift_verdict` says whether these days still look like the calibration's.

        Examples
        --------
        >>> import clcp_xr as clcp
        >>> ds = clcp.datasets.simulate(days=60, members=5, shape=(3, 3))  # synthetic
        >>> cal = ds.isel(time=slice(40)).clcp.calibrate(clcp.Band(), alpha=0.2, delta=0.1)
        >>> report = ds.isel(time=slice(40, None)).clcp.verify(cal)
        >>> report.n.item(), report.loss.dims
        (20, ('time',))
        """
        from clcp_xr.calibration.calibration import record_of
        from clcp_xr.calibration.scope import with_labels
        from clcp_xr.prepare.cases import Naming
        from clcp_xr.verification.report import verify

        record = record_of(calibration)
        naming = Naming(forecast, truth, sample_dim, member_dim, lead_dim)
        cases = record.cases(with_labels(self._ds, by), naming, with_truth=True)
        return verify(record, cases, by=by, online=online, delay=delay, progress=progress)

    @checks_types
    def compare(
        self,
        task: Task,
        models: Mapping[str, Any],
        *,
        alpha: Numbers,
        delta: Numbers,
        splits: int = 10,
        seed: int = 0,
        grid: Numbers | None = None,
        weights: Weights = None,
        by: By = None,
        small_groups: Literal["refuse", "unknown"] = "refuse",
        confidence: float | None = None,
        forecast: str | None = None,
        truth: str | None = None,
        sample_dim: str | None = None,
        member_dim: str | None = None,
        lead_dim: str | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Put models side by side under one promise. The data is read once, and each runs once.

        Each model is calibrated on a random half of these samples and verified on the rest,
        `splits` times, on the same halves. None may have been trained on them. The other arguments
        are those of `calibrate`.

        Parameters
        ----------
        models : dict
            By name, each as in `calibrate`. None is the raw ensemble.
        splits, seed : int
            Split i is that of ``split((0.5, 0.5), method="random", seed=seed + i)``.

        Returns
        -------
        xarray.Dataset
            Along `model`. The summary of `verify`, as means over the splits: `mean_size`,
            `exceedance`, and for masks `false_alarm_ratio` and the rest. Of the model's own
            distribution, on all samples: `crps`, and for masks `brier_score`, `reliability` and
            `observed_frequency`. NaN where a model has no answer. `clcp.plot.compare` draws it.

        Examples
        --------
        >>> import clcp_xr as clcp
        >>> ds = clcp.datasets.simulate(days=120, members=5, shape=(3, 3))  # synthetic
        >>> train, pool = ds.clcp.split((0.5, 0.5))
        >>> models = {"raw": None, "emos": train.clcp.fit(model="emos")}
        >>> table = pool.clcp.compare(clcp.Band(), models, alpha=0.2, delta=0.1)
        >>> table.mean_size.idxmin().item()
        'emos'
        """
        from clcp_xr.calibration.settings import Rule
        from clcp_xr.prepare.cases import Naming
        from clcp_xr.tasks.base import require_task
        from clcp_xr.verification.comparison import compare

        require_task(task)
        rule = Rule.read(
            task,
            alpha=alpha,
            delta=delta,
            grid=grid,
            confidence=confidence,
            control="loss",
            small_groups=small_groups,
        )
        return compare(
            self._ds,
            task,
            models,
            Naming(forecast, truth, sample_dim, member_dim, lead_dim),
            rule,
            splits=splits,
            seed=seed,
            weights=weights,
            by=by,
            progress=progress,
        )

    @checks_types
    def to_netcdf(
        self, path: str | os.PathLike[str], *, overwrite: bool = True, progress: bool | None = None
    ) -> None:
        """Write this result as CF-1.11 NetCDF, chunk by chunk. It appears whole or not at all.

        Masks are stored as int8, with −1 for unknown. Band edges are stored in float64, so the
        file holds exactly the sets that were calibrated. Where the forecast has a window, the
        file's `time` is the window's end, and `forecast_reference_time` is the run.

        Examples
        --------
        >>> import tempfile
        >>> import clcp_xr as clcp
        >>> ds = clcp.datasets.simulate(days=60, members=5, shape=(3, 3))  # synthetic
        >>> cal = ds.isel(time=slice(40)).clcp.calibrate(clcp.Band(), alpha=0.2, delta=0.1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ds.isel(time=-1).clcp.predict(cal).clcp.to_netcdf(f"{folder}/band.nc")
        ...     xr.load_dataset(f"{folder}/band.nc").Conventions
        'CF-1.11'
        """
        from clcp_xr.io.writers.formats import write_one

        write_one(self._ds, path, ["NetCDF"], overwrite=overwrite, progress=progress)

    @checks_types
    def to_store(self, path: str | os.PathLike[str], *, progress: bool | None = None) -> Written:
        """Add the days of this pair to a well-chunked Zarr store, so that GRIB is decoded once.

        The store only ever shows whole days. The same call resumes after an interruption, and
        days that the store holds already are left as they are. Like every output's, `path` may
        be a URL in object storage, such as ``"s3://bucket/pairs.zarr"``.

        Returns
        -------
        Written
            The counts of days `added` and `filled`, and the store's `total`.

        Examples
        --------
        >>> import tempfile
        >>> import clcp_xr as clcp
        >>> ds = clcp.datasets.simulate(days=60, members=5, shape=(3, 3))  # synthetic
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     first = ds.isel(time=slice(40)).clcp.to_store(f"{folder}/pairs.zarr")
        ...     second = ds.clcp.to_store(f"{folder}/pairs.zarr")
        >>> first.added, second.added, second.total
        (40, 20, 60)
        """
        from clcp_xr.io.store.append import write_store

        return write_store(self._ds, path, progress=progress)

    @checks_types
    def to_zarr(
        self, path: str | os.PathLike[str], *, overwrite: bool = True, progress: bool | None = None
    ) -> None:
        """As `to_netcdf`, to a Zarr store. Dask's workers write it in parallel.

        Examples
        --------
        >>> import tempfile
        >>> import clcp_xr as clcp
        >>> ds = clcp.datasets.simulate(days=60, members=5, shape=(3, 3))  # synthetic
        >>> cal = ds.isel(time=slice(40)).clcp.calibrate(clcp.Band(), alpha=0.2, delta=0.1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ds.isel(time=slice(40, None)).clcp.predict(cal).clcp.to_zarr(f"{folder}/bands.zarr")
        ...     xr.open_zarr(f"{folder}/bands.zarr", consolidated=False).sizes["time"]
        20
        """
        from clcp_xr.io.writers.formats import write_one

        write_one(self._ds, path, ["Zarr"], overwrite=overwrite, progress=progress)

    @checks_types
    def to_geotiff(
        self, path: str | os.PathLike[str], *, overwrite: bool = True, progress: bool | None = None
    ) -> None:
        """Write this result as a cloud-optimised GeoTIFF in the grid's CRS. Needs the extra `geo`.

        There is a band for each variable, time, lead and level, and the first is the warning or
        its level. NaN is unknown. The metadata hold the promise, and each band's valid interval.
        Stations, uneven grids and rotated poles are refused, as the format cannot hold them.

        Examples
        --------
        >>> import tempfile, rasterio
        >>> import clcp_xr as clcp
        >>> ds = clcp.datasets.simulate(days=60, members=5, shape=(3, 3))  # synthetic
        >>> cal = ds.isel(time=slice(40)).clcp.calibrate(clcp.Band(), alpha=0.2, delta=0.1)
        >>> result = ds.isel(time=-1).clcp.predict(cal)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.clcp.to_geotiff(f"{folder}/band.tif")
        ...     with rasterio.open(f"{folder}/band.tif") as file:
        ...         file.count, file.tags(1)["variable"], file.tags(1)["valid_end"]
        (3, 'lower', '2007-03-02T12:00:00Z')
        """
        from clcp_xr.io.writers.formats import write_one

        write_one(self._ds, path, ["GeoTIFF"], overwrite=overwrite, progress=progress)

    @checks_types
    def to_geojson(
        self, path: str | os.PathLike[str], *, overwrite: bool = True, progress: bool | None = None
    ) -> None:
        """Write this result as GeoJSON, after RFC 7946. Needs the extra `geo`.

        A mask on a grid gives the warned area of each level and lead. Otherwise each station,
        district or cell is a feature. The properties hold the valid interval and the promise.

        Examples
        --------
        >>> import json, pathlib, tempfile
        >>> import clcp_xr as clcp
        >>> ds = clcp.datasets.simulate(days=60, members=5, shape=(3, 3))  # synthetic
        >>> cal = ds.isel(time=slice(40)).clcp.calibrate(clcp.Band(), alpha=0.2, delta=0.1)
        >>> result = ds.isel(time=-1).clcp.predict(cal)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.clcp.to_geojson(f"{folder}/band.geojson")
        ...     len(json.loads(pathlib.Path(folder, "band.geojson").read_bytes())["features"])
        9
        """
        from clcp_xr.io.writers.formats import write_one

        write_one(self._ds, path, ["GeoJSON"], overwrite=overwrite, progress=progress)

    @checks_types
    def to_table(
        self, path: str | os.PathLike[str], *, overwrite: bool = True, progress: bool | None = None
    ) -> None:
        """Write this result or report as CSV, or as TSV or Parquet if the name says so.

        There is a row for each place, lead and time, and a column for each coordinate and variable.
        Further columns give the valid interval, the `units` and the promise. Dates are in UTC, and
        leads in hours. Parquet needs the extra `parquet`.

        Examples
        --------
        >>> import tempfile, pandas
        >>> import clcp_xr as clcp
        >>> ds = clcp.datasets.simulate(days=60, members=5, shape=(3, 3))  # synthetic
        >>> cal = ds.isel(time=slice(40)).clcp.calibrate(clcp.Band(), alpha=0.2, delta=0.1)
        >>> result = ds.isel(time=-1).clcp.predict(cal)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.clcp.to_table(f"{folder}/band.csv")
        ...     table = pandas.read_csv(f"{folder}/band.csv")
        >>> len(table), table.units[0], table.valid_start[0]
        (9, 'K', '2007-03-01T12:00:00Z')
        """
        from clcp_xr.io.suffixes import TABLES
        from clcp_xr.io.writers.formats import write_one

        write_one(self._ds, path, TABLES, overwrite=overwrite, progress=progress)
