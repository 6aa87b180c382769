"""Write a random network in each layout and spelling, and read back the same network."""

import bz2
import csv
import gzip
import io
import lzma
import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxdlm.readers.reading import read
from tests.readers import networks
from tests.readers.networks import (
    AQS_IDS,
    HOUR,
    LONDON,
    MADRID,
    TORONTO,
    assert_same,
    days,
    random_network,
    readings,
    text,
)

seeds = st.integers(0, 2**32 - 1)
AIRNOW_IDS = ("000010601", "170310001", "840MMAIR1034")


def examples(number):
    return settings(max_examples=number, derandomize=True, deadline=None, database=None)


def read_back(content, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "download"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, **options)


@pytest.mark.parametrize(
    ("write", "kind", "has_coordinates"),
    [
        (networks.airdata, {"ids": AQS_IDS}, True),
        (networks.aqs_json, {"ids": AQS_IDS}, True),
        (networks.aqs_csv, {"ids": AQS_IDS}, True),
        (networks.aqs_lines, {"ids": AQS_IDS}, False),
        (networks.aqs_extract, {"ids": AQS_IDS}, False),
        (networks.aqs_transactions, {"ids": AQS_IDS}, False),
        (networks.ebas, {"place": MADRID}, True),
        (networks.cnemc, {"ids": ("1001A", "1002A", "3207A"), "place": (39.9, 116.4, 8)}, False),
        (networks.openaq_archive_sensor_id, {}, True),
        (networks.data_mart, {}, True),
        (networks.airnow_hourly, {"ids": AIRNOW_IDS}, False),
        (networks.airnow_observations, {"ids": AIRNOW_IDS}, True),
        (networks.airnow_api, {"ids": AIRNOW_IDS}, True),
        (networks.openaq_explorer, {}, True),
        (networks.openaq_archive, {}, True),
        (networks.openaq_legacy, {}, True),
        (networks.eea_csv, {"place": MADRID}, False),
        (networks.eea_parquet, {"place": LONDON}, False),
        (networks.ukair, {"place": LONDON}, True),
        (networks.naps, {"place": TORONTO}, True),
        (networks.madrid, {"place": MADRID, "ids": ("28079004", "28079016", "28079060")}, False),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
@examples(5)
@given(seed=seeds)
def test_agency_layouts_need_no_flags(write, kind, has_coordinates, seed):
    network = random_network(seed, **kind)
    found = read_back(write(network), sites=None if has_coordinates else network.sites)
    if write is networks.madrid:  # whole civil days overhang the standard ones in summer
        first = found.times.get_loc(network.start)
        assert found.mask.sum() == network.mask.sum()
        found = found.select(hours=slice(first, first + len(network.values)))
    assert_same(found, network)
    assert found.utc_offset_hours == network.utc_offset_hours


WORDS = [
    {"time": "time", "date": "date", "hour": "hour", "site": "site", "ozone": "ozone"},
    {"time": "DateTime", "date": "Date", "hour": "Time", "site": "Station ID", "ozone": "O3 (ppb)"},
    {"time": "Fecha y hora", "date": "Fecha", "hour": "Hora", "site": "Estación", "ozone": "Ozono"},
    {"time": "Horodatage", "date": "Date", "hour": "Heure", "site": "Code site", "ozone": "Valeur"},
    {"time": "Zeitstempel", "date": "Datum", "hour": "Stunde", "site": "Messstelle", "ozone": "Ozon [ppb]"},
]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%d-%b-%y", "%B %d, %Y"]
STAMPS = {
    "together": lambda time, utc, date: [f"{time:{date} %H:%M}"],
    "twelve hours": lambda time, utc, date: [f"{time:{date} %I:%M:%S %p}"],
    "together to 24:00": lambda time, utc, date: [f"{time:{date}} {time.hour + 1:02}:00"],
    "utc": lambda time, utc, date: [f"{utc:%Y-%m-%dT%H:%M:%SZ}"],
    "civil": lambda time, utc, date: [utc.tz_localize("UTC").tz_convert("America/Chicago").isoformat()],
    "serial": lambda time, utc, date: [f"{(time - pd.Timestamp('1899-12-30')) / (24 * HOUR):.5f}"],
    "hours from 0": lambda time, utc, date: [f"{time:{date}}", time.hour],
    "hours to 24": lambda time, utc, date: [f"{time:{date}}", time.hour + 1],
    "hours to 2400": lambda time, utc, date: [f"{time:{date}}", 100 * time.hour + 100],
    "spans": lambda time, utc, date: [f"{time:{date}}", f"{time:%H:%M} - {time.hour + 1:02}:00"],
}
PACKINGS = [bytes, bytes, gzip.compress, bz2.compress, lzma.compress, lambda content: networks.zipped(a=content)]


def generic_rows(network, layout, words, stamp, date, cell):
    """The header and the rows of a long, wide or day-per-row table."""
    if layout == "days":
        first = int("24" in stamp)
        hours = [f"H{hour:02}" if "hours" in stamp else f"{hour:02}:00" for hour in range(first, first + 24)]
        rows = [[site, f"{day:{date}}", *map(cell, values)] for day, site, _, _, values in days(network)]
        return [words["site"], words["date"], *hours], rows
    every = [(STAMPS[stamp](time, utc, date), site, value) for time, utc, site, _, _, value in readings(network)]
    when = [words["time"]] if len(every[0][0]) == 1 else [words["date"], words["hour"]]
    if layout == "long":
        return [*when, words["site"], words["ozone"]], [[*time, site, cell(value)] for time, site, value in every]
    hours = len(network.values)
    rows = [[*every[hour][0], *(cell(value) for _, _, value in every[hour::hours])] for hour in range(hours)]
    return [*when, *network.sites.index], rows


@pytest.mark.parametrize("layout", ["long", "wide", "days"])
@examples(70)
@given(seed=seeds)
def test_generic_tables_read_the_same_however_they_are_saved(layout, seed):
    random = np.random.default_rng(seed)

    def pick(choices):
        return list(choices)[random.integers(len(choices))]

    network = random_network(seed)
    network.values[:] += 0.25
    delimiter, mark, missing = pick(",;\t|"), pick(".,"), pick(["", "-99", "-999", "9999", "No data", "NA", "-"])
    header, rows = generic_rows(
        network,
        layout,
        {role: pick([str, str.upper, str.lower])(word) for role, word in pick(WORDS).items()},
        pick(STAMPS),
        pick(DATES),
        lambda value: missing if value is None else str(value).replace(".", mark),
    )
    if layout == "long" and pick([True, False]):
        rows = [row for row in rows if row[-1] != missing]
    rows = [rows[index] for index in random.permutation(len(rows))]
    rows.insert(random.integers(len(rows)), pick([[], [""] * len(header), ["  "], header]))
    titles = pick([[], [["Network export"], []], [["# Exported: 2022-11-04 09:30 UTC"], ["Date", "2022-11-04"]]])
    footer = pick([[], [[], ["End of report"]], [["Total", *["12"] * (len(header) - 1)]]])
    table = [row + pick([[""]]) * (seed % 2) for row in (*titles, header, *rows, *footer)]
    content = text(
        table, delimiter, quoting=pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), lineterminator=pick(["\n", "\r\n", "\r"])
    )
    encoded = content.encode(pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "latin-1"]))
    assert_same(read_back(pick(PACKINGS)(encoded), sites=network.sites), network)


def tidy(network):
    return network.to_frame().join(network.sites, on="site")


def as_array(network):
    coordinates = {name: ("site", column.to_numpy()) for name, column in network.sites.items()}
    coordinates |= {"time": network.times, "site": list(network.sites.index)}
    return xarray.DataArray(network.values, coordinates, ("time", "site"))


def workbook(sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def excel_long(network):
    rows = [[time.date(), time.time(), site, value] for time, _, site, _, _, value in readings(network)]
    sites = [["site", "lat", "lon"], *network.sites.reset_index().to_numpy().tolist()]
    return workbook(
        {"About": [["Ozone export"]], "Data": [["Title"], [], ["Date", "Time", "Site", "O3"], *rows], "Sites": sites}
    )


def excel_sheet_for_each_site(network):
    sheets = {
        site: [["Latitude", north], ["Longitude", east], ["time", "ozone"]]
        for site, (north, east) in network.sites.iterrows()
    }
    for time, _, site, _, _, value in readings(network):
        sheets[site].append([time.to_pydatetime(), value])
    return workbook(sheets)


OBJECTS = {
    "long frame": lambda network: read(tidy(network)),
    "indexed frame": lambda network: read(tidy(network).set_index(["site", "time"])),
    "series": lambda network: read(tidy(network).set_index(["time", "site"]).ozone, sites=network.sites),
    "frames": lambda network: read([part for _, part in tidy(network).groupby("site")]),
    "wide frame": lambda network: read(
        pd.DataFrame(network.values, network.times.rename(None), network.sites.index), sites=network.sites
    ),
    "frame in utc": lambda network: read(
        tidy(network).assign(time=lambda frame: (frame.time + 6 * HOUR).dt.tz_localize("UTC"))
    ),
    "nullable types": lambda network: read(tidy(network).convert_dtypes().astype({"site": "category"})),
    "array": lambda network: read(as_array(network).T.rename(site="gauge")),
    "dataset in ppm": lambda network: read(
        (as_array(network) / 1000).astype("float32").assign_attrs(units="ppm").to_dataset(name="O3")
    ),
    "parquet": lambda network: read_back(tidy(network).to_parquet()),
    "json lines": lambda network: read_back(tidy(network).to_json(orient="records", lines=True, date_format="iso")),
    "excel": lambda network: read_back(excel_long(network)),
    "excel sheets": lambda network: read_back(excel_sheet_for_each_site(network)),
}


@pytest.mark.parametrize("form", OBJECTS)
@examples(3)
@given(seed=seeds)
def test_typed_sources(form, seed):
    network = random_network(seed)
    assert_same(OBJECTS[form](network), network)


def test_every_whole_ppb_survives_ppm_exactly():
    frame = pd.DataFrame({"time": pd.date_range("2013-05-15", periods=500, freq="h"), "o3_ppm": np.arange(500) / 1000})
    assert read(frame).values[:, 0].tolist() == list(range(500))
