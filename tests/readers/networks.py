"""Random networks, and the ways that agencies and people write them."""

import csv
import io
import json
import zipfile

import numpy as np
import pandas as pd

from jaxdlm.network.network import Network

OZONE_MICROGRAMS = 1.9957
HOUR = pd.Timedelta(hours=1)
CHICAGO, LONDON, MADRID, TORONTO = (41.8, -87.9, -6), (51.5, -0.3, 0), (40.4, -3.7, 1), (43.7, -79.5, -5)


def random_network(seed, ids=("007", "0420", "Añil b", "x-9"), place=CHICAGO, days=2):
    """Whole days from a date past the 12th, whole ppb, about 15% missing, and every site heard in the outer hours."""
    random = np.random.default_rng(seed)
    ids = sorted(ids[: random.integers(2, len(ids) + 1)])
    values = random.integers(1, 150, (24 * days, len(ids))).astype(float)
    values[1:-1][random.random(values[1:-1].shape) < 0.15] = np.nan
    start = pd.Timestamp(
        int(random.integers(1995, 2025)), int(random.choice([1, 6, 7, 12])), int(random.integers(13, 27))
    )
    position = (np.array(place[:2]) + random.uniform(0, 0.1, (len(ids), 2))).round(4)
    return Network(values, start, pd.DataFrame(position, ids, ["latitude", "longitude"]), utc_offset_hours=place[2])


def assert_same(found, network, coordinates=True):
    assert found.start == network.start
    assert list(found.sites.index) == list(network.sites.index)
    np.testing.assert_allclose(found.values, network.values, rtol=1e-12)
    if coordinates:
        np.testing.assert_array_equal(found.sites.to_numpy(), network.sites.to_numpy())


def readings(network):
    """(start of the hour, the same in UTC, site, latitude, longitude, value or None), site by site."""
    for (site, place), column in zip(network.sites.iterrows(), network.values.T, strict=True):
        for time, value in zip(network.times, column.tolist(), strict=True):
            utc = time - network.utc_offset_hours * HOUR
            yield time, utc, site, *place.tolist(), None if np.isnan(value) else value


def days(network):
    """(date, site, latitude, longitude, the day's 24 values)."""
    every = list(readings(network))
    for first in range(0, len(every), 24):
        yield every[first][0], *every[first][2:5], [reading[-1] for reading in every[first : first + 24]]


def text(rows, delimiter=",", **options):
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter, **{"lineterminator": "\n", **options}).writerows(rows)
    return file.getvalue()


def times(value, factor, missing=""):
    return missing if value is None else round(value * factor, 6)


AIRDATA_COLUMNS = (
    "State Code,County Code,Site Num,Parameter Code,POC,Latitude,Longitude,Datum,Parameter Name,Date Local,Time Local,"
    "Date GMT,Time GMT,Sample Measurement,Units of Measure,MDL,Uncertainty,Qualifier,Method Type,Method Code,"
    "Method Name,State Name,County Name,Date of Last Change"
)
AIRDATA_HEADER = AIRDATA_COLUMNS.split(",")
AQS_IDS = ("01-003-0010", "17-031-0001", "17-031-4201", "55-059-0019")


def airdata_rows(network, poc=1):
    return [
        [*site.split("-"), "44201", poc, north, east, "WGS84", "Ozone", f"{time:%Y-%m-%d}", f"{time:%H:%M}"]
        + [f"{utc:%Y-%m-%d}", f"{utc:%H:%M}", value / 1000, "Parts per million", 0.005, "", "", "FEM", "087"]
        + ["INSTRUMENTAL - ULTRA VIOLET, DUAL CELL", "A state", "A county", "2025-01-31"]
        for time, utc, site, north, east, value in readings(network)
        if value is not None
    ]


def airdata(network):
    return text([AIRDATA_HEADER, *airdata_rows(network)], quoting=csv.QUOTE_NONNUMERIC)


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def aqs_records(network):
    names = "state_code county_code site_number parameter_code poc latitude longitude date_local time_local date_gmt"
    names += " time_gmt sample_measurement units_of_measure sample_duration qualifier"
    rows = (
        [*site.split("-"), "44201", 1, north, east, f"{time:%Y-%m-%d}", f"{time:%H:%M}", f"{utc:%Y-%m-%d}"]
        + [f"{utc:%H:%M}", times(value, 0.001, None), "Parts per million", "1 HOUR", None if value else "BF - Span"]
        for time, utc, site, north, east, value in readings(network)
    )
    return [dict(zip(names.split(), row, strict=True)) for row in rows]


def aqs_json(network):
    return json.dumps({"Header": [{"status": "Success"}], "Data": aqs_records(network)}, indent=1)


def aqs_csv(network):
    return pd.DataFrame(aqs_records(network)).to_csv()


def data_mart(network):
    header = [
        "site",
        "datetime",
        "parameter",
        "duration",
        "value",
        "unit",
        "poc",
        "lat",
        "lon",
        "method_code",
        "qualifiers",
    ]
    rows = [
        [site, f"{time:%Y%m%dT%H%M}-600", 44201, 60, times(value, 0.001), 7, 1, north, east, 87, ""]
        for time, _, site, north, east, value in readings(network)
    ]
    return text([header, *rows])


def airnow_hourly(network):
    rows = [
        [
            f"{utc:%m/%d/%y}",
            f"{utc:%H:%M}",
            site,
            "Here, or near",
            -6,
            name,
            "PPB",
            value if name == "OZONE" else 3,
            "An agency",
        ]
        for _, utc, site, _, _, value in readings(network)
        for name in ("NO2", "OZONE")
        if value is not None
    ]
    return text(rows, "|")


def airnow_observations(network):
    header = "AQSID SiteName Status Latitude Longitude GMTOffset ValidDate ValidTime OZONE_AQI OZONE OZONE_Unit"
    rows = [
        [site, "Here", "Active", north, east, -6, f"{utc:%m/%d/%Y}", f"{utc:%H:%M}", 77, value, value and "PPB"]
        for _, utc, site, north, east, value in readings(network)
    ]
    return text([header.split(), *rows], quoting=csv.QUOTE_ALL)


def airnow_api(network):
    rows = [
        [
            north,
            east,
            f"{utc:%Y-%m-%dT%H:%M}",
            "OZONE",
            55.0,
            "PPB",
            value or -999.0,
            51,
            2,
            "Here",
            "An agency",
            site,
            f"840{site}",
        ]
        for _, utc, site, north, east, value in readings(network)
    ]
    return text(rows, quoting=csv.QUOTE_ALL)


def _openaq(network, header, row):
    rows = []
    for _, utc, site, north, east, value in readings(network):
        end = (utc + HOUR if utc >= pd.Timestamp("2024-06-13") else utc).tz_localize("UTC")  # as AirNow's were relayed
        if value is not None:
            rows.append(row(site, f"{end:%Y-%m-%dT%H:%M:%SZ}", end.tz_convert("America/Chicago").isoformat()))
            rows[-1] += ["o3", value / 1000, "ppm", north, east]
    return text([[*header, "parameter", "value", "unit", "latitude", "longitude"], *reversed(rows)])


def openaq_explorer(network):
    header = ["location_id", "location_name", "datetimeUtc", "datetimeLocal", "timezone"]
    return _openaq(network, header, lambda site, utc, local: [site, "Here", utc, local, "America/Chicago"])


def openaq_archive(network):
    header = ["location_id", "sensors_id", "location", "datetime"]
    return _openaq(network, header, lambda site, _, local: [site, 17, "Here", local])


def openaq_legacy(network):
    header = ["location", "attribution", "utc", "local"]
    return _openaq(network, header, lambda site, utc, local: [site, '[{"name":"a","url":"b"}]', utc, local])


def openaq_archive_sensor_id(network):
    return openaq_archive(network).replace("sensors_id", "sensor_id")


def aqs_lines(network):
    rows = [
        ["RD", "I", *site.split("-"), code, 1, duration, "007", "087", f"{time:%Y%m%d}", f"{time:%H:%M}"]
        + [times(value, 0.001) if (code, duration) == (44201, 1) else 0.5, "" if value else "AN", *[""] * 14]
        for time, _, site, _, _, value in readings(network)
        for code, duration in ((43202, 1), (44201, 1), (44201, "W"))
    ]
    return text(rows, "|")


def aqs_extract(network):
    header = "# RD|Action Code|State Code|County Code|Site ID|Parameter|POC|Sample Duration|Unit|Method|Date|Start Time"
    composite = "# RC|Action Code|State Code|County Code|Site ID|Parameter|POC|Unit|Method|Year|Period"
    return f"{header}|Sample Value|Null Data Code{'|Other' * 14}\n{composite}\n{aqs_lines(network)}# 12 records\n"


def aqs_transactions(network):
    names = "state_code county_code site_number parameter_code poc duration_code unit_code sample_begin_date"
    names += " sample_begin_time sample_measurement null_code date_of_last_change"
    rows = (
        [*site.split("-"), "44201", 1, "1", "008", f"{time:%Y%m%d}", f"{time:%H:%M}", value and str(value)]
        + [None if value else "AN", "2025-01-31"]
        for time, _, site, _, _, value in readings(network)
    )
    return json.dumps({"Header": [{}], "Data": [dict(zip(names.split(), row, strict=True)) for row in rows]})


def nasa_ames(variables, rows, details=(), year=2020, scales=None):
    """`variables` follow the end time, and `rows` hold all the numbers."""
    comments = ["Timezone: UTC", *details, "starttime endtime and so on"]
    count = len(variables) + 1
    lines = ["Nobody", "An institute", "Nobody", "EMEP", "1 1", f"{year} 01 01 2025 01 31", "0.041667"]
    lines += ["days from file reference point", count, scales or " ".join("1" * count)]
    lines += [" ".join(["9999.999999", *("9.999999" if "flag" in name else "9999.9" for name in variables)])]
    lines += ["end_time of measurement, days from the file reference point", *variables, 0, len(comments), *comments]
    return "\n".join(map(str, [f"{len(lines) + 1} 1001", *lines, *(" ".join(map(str, row)) for row in rows)])) + "\n"


def ebas(network):
    files, year = {}, network.start.year - 1
    for site, (north, east) in network.sites.iterrows():
        rows = []
        for _, utc, _, _, _, value in readings(network.select([site])):
            day = (utc - pd.Timestamp(year, 1, 1)) / (24 * HOUR)
            gap = (9999.9, 9999.9, "0.999000") if utc.hour % 2 else (12, 6, "0.147456")
            cells = (round(2 * value), value, "0.456100" if utc.hour == 3 else 0) if value else gap
            rows.append([f"{day:.6f}", f"{day + 1 / 24:.6f}", 0.3, *cells])
        variables = ["ozone, nmol/mol, Statistics=stddev", "ozone, ug/m3", "ozone, nmol/mol", "numflag, no unit"]
        details = [f"Station code: {site}", f"Station latitude: {north}", f"Station longitude: {east}"]
        files[f"{len(files)}.nas"] = nasa_ames(variables, rows, details, year)
    return zipped(**files)


def cnemc(network):
    files = {}
    for time, values in zip(network.times + HOUR, network.values.tolist(), strict=True):
        cells = [times(None if np.isnan(value) else value, OZONE_MICROGRAMS) for value in values]
        rows = files.setdefault(f"china_sites_{time:%Y%m%d}.csv", [["date", "hour", "type", *network.sites.index]])
        for kind in ("AQI", "PM2.5", "O3", "O3_8h", "O3_24h"):
            rows.append([f"{time:%Y%m%d}", time.hour, kind, *(cells if kind == "O3" else [7] * len(cells))])
    return zipped(**{name: text(rows) for name, rows in files.items()})


def eea_csv(network):
    header = "AirQualityStation AirQualityStationEoICode SamplingPoint AirPollutant AveragingTime Concentration"
    header += " UnitOfMeasurement DatetimeBegin DatetimeEnd Validity Verification"
    rows = [
        [f"STA-{site}", site, f"SPO-{site}", "O3", "hour", times(value, OZONE_MICROGRAMS, 12), "µg/m3"]
        + [f"{time} +01:00", f"{time + HOUR} +01:00", 1 if value else -1, 1]
        for time, _, site, _, _, value in readings(network)
    ]
    return text([header.split(), *rows]).encode("utf-16")


def eea_parquet(network):
    rows = [
        [site, 7, utc + HOUR, utc + 2 * HOUR, times(value, OZONE_MICROGRAMS, 12), "ug.m-3", "hour", 1 if value else -99]
        for _, utc, site, _, _, value in readings(network)
    ]
    frame = pd.DataFrame(
        rows, columns=["Samplingpoint", "Pollutant", "Start", "End", "Value", "Unit", "AggType", "Validity"]
    )
    return zipped(
        **{
            f"E1a/{index}.parquet": part.to_parquet(index=False)
            for index, (_, part) in enumerate(frame.groupby("Samplingpoint"))
        }
    )


def ukair(network):
    def across(label, cells):
        return [label, "", *(cell for each in cells for cell in (each, "", "", ""))]

    rows = [
        ["Hourly measurement data supplied by UK-air on 1/2/2025"],
        ["All Data GMT hour ending"],
        across("Site Name", network.sites.index),
        across("Latitude", network.sites.latitude),
        across("Longitude", network.sites.longitude),
        ["Date", "Time", *["Nitrogen dioxide", "Status", "Ozone", "Status"] * len(network.sites)],
    ]
    for time, values in zip(network.times, network.values.tolist(), strict=True):
        gap = ["No data", ""] if time.hour % 2 else [12, "S ugm-3"]
        pairs = [gap if np.isnan(value) else [times(value, OZONE_MICROGRAMS), "V ugm-3"] for value in values]
        rows.append(
            [
                f"{time:%Y-%m-%d}",
                f"{time.hour + 1:02}:00:00",
                *(cell for pair in pairs for cell in (5, "V ugm-3", *pair)),
            ]
        )
    return text([*rows, [], ["End"]])


def naps(network):
    header = [
        "Pollutant//Polluant",
        "NAPS ID//Identifiant SNPA",
        "City//Ville",
        "Latitude//Latitude",
        "Longitude//Longitude",
    ]
    header += ["Date//Date", *(f"H{hour:02}//H{hour:02}" for hour in range(1, 25))]
    rows = [
        ["O3", site, "Québec", north, east, f"{day:%Y%m%d}", *(value or -999 for value in values)]
        for day, site, north, east, values in days(network)
    ]
    return text([["Created // Créé", "2024-05-13"], ["Units // Unités", " ppb // ppb"], [], header, *rows]).encode(
        "latin-1"
    )


def madrid(network):
    cells = {}
    for _, utc, site, _, _, value in readings(network):
        civil = utc.tz_localize("UTC").tz_convert("Europe/Madrid")
        day = cells.setdefault((site, civil.date()), [["00000", "N"]] * 24)
        day[civil.hour] = [times(value, OZONE_MICROGRAMS), "V"] if value else ["00012", "N"]
    header = ["PROVINCIA", "MUNICIPIO", "ESTACION", "MAGNITUD", "PUNTO_MUESTREO", "ANO", "MES", "DIA"]
    header += [f"{letter}{hour:02}" for hour in range(1, 25) for letter in "HV"]
    rows = [
        [28, "079", int(site[5:]), 14, f"{site}_14_6", day.year, day.month, day.day, *sum(pairs, [])]
        for (site, day), pairs in cells.items()
    ]
    return text([header, *rows], ";")
