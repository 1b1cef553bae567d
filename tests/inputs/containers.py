"""Every container and file format that is accepted, as a way to hold a pandas frame."""

import gzip
import io
import json
import warnings
from collections.abc import Callable
from typing import NamedTuple

import cftime
import jax
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import xarray as xr
import xlwt

import hetcp_jax as hc
from tests.files import opendocument as od

TIMES = {
    "rows": pd.RangeIndex,
    "years": lambda n: pd.Index(np.arange(1890, 1890 + n)),
    "months": lambda n: pd.date_range("2000", periods=n, freq="MS"),
    "workdays": lambda n: pd.bdate_range("2021-03-01", periods=n),
    "zoned": lambda n: pd.date_range("2024-10-24", periods=n, freq="2h", tz="Europe/Berlin"),
    "weeks": lambda n: pd.period_range("2019-11-03", periods=n, freq="W"),
    "durations": lambda n: pd.timedelta_range(0, periods=n, freq="2h"),
}
DAYS = {"months", "workdays"}
SPELT = DAYS | {"rows", "years"}  # text names no zone
TYPED = SPELT | {"zoned", "durations"}


class Container(NamedTuple):
    hold: Callable
    times: set = set(TIMES)  # the kinds that it can hold
    options: dict = {}  # what a call must say about it
    named: bool = True  # whether it keeps the names of the series
    first_row: int = 0  # files count their rows from 1
    tabular: bool = True  # whether time runs down its rows, as that of regressors must
    reordered: bool = False  # whether its rows are out of time order


def has_times(frame):
    return frame.index.name is not None


def with_column(frame):
    return frame.reset_index(drop=not has_times(frame))


def polars(frame):
    return pl.from_pandas(with_column(frame))


def cube(frame):
    across = "series" if frame.shape[1] > 1 else "regressor"
    coords = {across: list(frame)} | ({"t": frame.index} if has_times(frame) else {})
    return xr.DataArray(frame.to_numpy(), coords, ("t", across))


def indexed(convert):
    return lambda frame: frame.set_axis(pd.Index(convert(frame.index), name="t"))


def of_cftime(index):
    return [cftime.DatetimeGregorian(day.year, day.month, day.day) for day in index]


def on_device(frame):
    with jax.enable_x64(True):
        return jax.numpy.asarray(frame.to_numpy().T)


def file(write, times=SPELT, named=True, **options):
    def hold(frame):
        write(frame, buffer := io.BytesIO())
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "took each row")
            return hc.read_table(io.BytesIO(buffer.getvalue()), **options)

    return Container(hold, times, named=named, first_row=1)


def text(**options):
    return lambda frame, out: frame.to_csv(out, index=has_times(frame), na_rep="NA", **options)


def cells(frame):
    return [list(with_column(frame)), *with_column(frame).astype(object).fillna("NA").to_numpy().tolist()]


def xlsx(frame, out):
    book = openpyxl.Workbook()
    for row in cells(frame):
        book.active.append(row)
    book.save(out)


def xls(frame, out):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    sheet = book.add_sheet("data")
    for i, row in enumerate(cells(frame)):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell, *[dated] * isinstance(cell, pd.Timestamp))
    book.save(out)


def ods(frame, out):
    out.write(od.document(od.row("".join(map(od.cell, row))) for row in cells(frame)))


def json_arrays(frame):
    texts = (json.dumps([None if np.isnan(x) else x for x in frame[name]]) for name in frame)
    return pd.concat([hc.read_table(io.StringIO(text)) for text in texts], axis=1).set_axis(
        list(frame), axis=1
    )


def shuffled(frame):
    return frame.sample(frac=1, random_state=len(frame))


def long(frame):
    """A regressor stays as it is, since all series share it."""
    return frame.melt(var_name="site", ignore_index=False).reset_index() if frame.shape[1] > 1 else frame


def long_csv(frame):
    return (
        hc.read_table(io.StringIO(shuffled(long(frame)).to_csv(index=False)), by="site")
        if frame.shape[1] > 1
        else frame
    )


T = {"dim": "t"}
TIMED = set(TIMES) - {"rows"}
CONTAINERS = {
    "array": Container(lambda f: f.to_numpy().T, {"rows"}, named=False, tabular=False),
    "array by columns": Container(lambda f: f.to_numpy(), {"rows"}, {"axis": 0}, False),
    "masked array": Container(lambda f: np.ma.masked_equal(f.fillna(-1), -1), {"rows"}, {"axis": 0}, False),
    "JAX array": Container(on_device, {"rows"}, named=False, tabular=False),
    "lists": Container(lambda f: f.to_numpy().T.tolist(), {"rows"}, named=False, tabular=False),
    "dict of arrays": Container(lambda f: {c: f[c].to_numpy() for c in f}, {"rows"}, tabular=False),
    "dict of Series": Container(lambda f: dict(f.items()), tabular=False),
    "list of Series": Container(lambda f: [f[c] for c in f], {"rows", "months", "zoned"}, tabular=False),
    "nullable frame": Container(lambda f: f.astype("Float64"), {"rows", "weeks"}),
    "column of times": Container(with_column, {"years", "zoned", "weeks"}, T),
    "Arrow index": Container(indexed(lambda i: pd.arrays.ArrowExtensionArray(pa.array(i))), TYPED - {"rows"}),
    "Arrow dates": Container(indexed(lambda i: pd.array(i.date, "date32[pyarrow]")), DAYS),
    "Python dates": Container(indexed(lambda i: i.date), DAYS),
    "offsets": Container(indexed(lambda i: [pd.Timestamp(t.isoformat()) for t in i]), {"zoned"}),
    "categories": Container(indexed(pd.Categorical), {"months", "weeks"}),
    "cftime index": Container(indexed(of_cftime), DAYS),
    "polars": Container(polars, DAYS | {"rows", "zoned"}),
    "polars with dim": Container(lambda f: polars(f).lazy(), {"years", "durations"}, T),
    "list of polars": Container(lambda f: polars(f).get_columns(), {"rows"}, tabular=False),
    "dict of polars": Container(lambda f: {c: polars(f[[c]]) for c in f}, {"months"}, tabular=False),
    "Arrow table": Container(pa.Table.from_pandas),
    "Arrow columns": Container(lambda f: polars(f).to_arrow(), {"rows", "months", "zoned"}),
    "DataArray": Container(cube, options=T),
    "Dask cube": Container(lambda f: cube(f).T.chunk(t=50), {"months"}, tabular=False),
    "cftime cube": Container(lambda f: cube(indexed(of_cftime)(f)), DAYS),
    "Dataset": Container(lambda f: cube(f).to_dataset("series"), {"rows", "months"}, tabular=False),
    "newest first": Container(lambda f: f[::-1], TIMED, reordered=True),
    "shuffled": Container(shuffled, TIMED, reordered=True),
    "shuffled text": Container(lambda f: shuffled(indexed(lambda i: i.astype(str))(f)), DAYS, reordered=True),
    "shuffled dict": Container(lambda f: dict(shuffled(f).items()), TIMED, tabular=False, reordered=True),
    "reversed cube": Container(lambda f: cube(f)[::-1], DAYS, reordered=True),
    "long": Container(lambda f: shuffled(long(f)), TIMED, T | {"by": "site"}, reordered=True),
    "long polars": Container(lambda f: pl.from_pandas(long(f)), DAYS, {"by": "site"}),
    "long CSV": Container(long_csv, DAYS),
    "CSV": file(text()),
    "German CSV": file(text(sep=";", decimal=",", date_format="%d.%m.%Y"), {"workdays"}),
    "gzip": file(lambda f, out: out.write(gzip.compress(f.to_csv().encode())), {"months"}),
    "xlsx": file(xlsx),
    "xls": file(xls, {"years", "months"}),
    "ods": file(ods, {"months"}),
    "Parquet": file(pd.DataFrame.to_parquet, set(TIMES)),
    "Parquet of polars": file(lambda f, out: polars(f).write_parquet(out), SPELT | {"zoned"}),
    "npy": file(lambda f, out: np.save(out, f.to_numpy()), {"rows"}, False, time_along="rows"),
    "JSON": Container(json_arrays, {"rows"}, first_row=1),
}
