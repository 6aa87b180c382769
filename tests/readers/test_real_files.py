"""Files as agencies publish them."""

import numpy as np
import pandas as pd
import pytest

from jaxdlm.errors import InputError
from jaxdlm.readers.reading import read


@pytest.mark.parametrize("name", ["chicago-2013", "denver-2022", "madrid-2018", "eastern-us-2024"])
def test_tidy_networks(real_data, name):
    folder = real_data / "networks" / name
    network = read(folder / "observations.csv.gz", sites=folder / "sites.csv")
    expected = pd.read_csv(folder / "observations.csv.gz", dtype={"site": str}).pivot(index="time", columns="site")
    assert network.start == pd.Timestamp(expected.index[0])
    np.testing.assert_array_equal(network.values, expected.ozone[network.sites.index])


@pytest.mark.parametrize(
    ("name", "options", "shape", "start", "offset"),
    [
        ("airnow/HourlyAQObs_2024041807.dat", {"timezone": "UTC-5"}, (1, 133), "2024-04-18T02", -5),
        ("airnow/HourlyData_2024041517.dat", {}, (1, 510), "2024-04-15T12", -5),
        ("airnow/api_2020081703.csv", {}, (1, 332), "2020-08-16T19", -8),
        ("aqs-api/sampleData_as_csv.csv", {}, (48, 11), "2021-07-01T00", -7),
        ("aqs-api/sampleData_byBox.json", {}, (48, 5), "2015-05-01T00", -6),
        ("aqs-datamart/LA_site_2013.csv", {"site_name": "LA"}, (1000, 1), "2013-05-01T00", -8),
        ("eea/BETR740_pm10.csv", {"pollutant": "pm10"}, (8727, 1), "2013-01-01T21", 1),
        ("madrid/comunidad_2026-05-13.csv", {}, (24, 28), "2026-05-13T01", 1),
        ("madrid/jul_mo19.csv", {}, (336, 14), "2019-06-30T23", 1),
        ("naps/NO2_2018_atlantic.csv", {"pollutant": "no2"}, (8760, 3), "2018-01-01T00", -3.5),
        ("openaq/explorer_2025.csv", {}, (792, 1), "2025-08-31T19", -5),
        ("openaq/legacy_uk_2018.csv", {}, (209, 1), "2017-12-23T07", 0),
        ("openaq/legacy_us_2020.csv", {}, (952, 1), "2020-08-24T18", -5),
        ("ukair/ozone_user_edited.csv", {}, (240, 1), "2023-02-17T00", 0),
        ("ukair/title_rows_no2.csv", {"pollutant": "no2"}, (240, 1), "2024-01-01T00", 0),
    ],
)
def test_extent_and_clock(real_data, name, options, shape, start, offset):
    network = read(real_data / "as-published" / name, **options)
    assert (network.values.shape, network.start, network.utc_offset_hours) == (shape, pd.Timestamp(start), offset)


def test_madrid_with_its_station_list(real_data):
    folder = real_data / "as-published/madrid"
    network = read(folder / "jul_mo19.csv", sites=folder / "stations.csv")
    rows = pd.read_csv(folder / "jul_mo19.csv", sep=";").query("MAGNITUD == 14 and ESTACION == 60")
    valid = rows.filter(regex=r"^V\d").to_numpy() == "V"
    expected = np.where(valid, rows.filter(regex=r"^H\d").to_numpy(float), np.nan).ravel() / 1.9957
    np.testing.assert_allclose(network.select(["28079060"]).values[:, 0], expected)
    tidy = pd.read_csv(real_data / "networks/madrid-2018/sites.csv", dtype={"site": str}, index_col="site")
    np.testing.assert_allclose(network.sites.loc[tidy.index], tidy)


def test_ids_rounded_by_excel_are_refused(real_data):
    with pytest.raises(InputError, match="line 2: .*--site-name"):
        read(real_data / "as-published/aqs-datamart/LA_site_2013.csv")
