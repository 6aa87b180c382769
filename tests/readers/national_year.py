"""Write a synthetic AirData year of 9 million rows, to measure the reader on. The one argument is the zip."""

import sys
import zipfile

import numpy as np
import pandas as pd

from tests.readers.networks import AIRDATA_HEADER

SITES, ROWS_A_SITE = 1200, 7500


def write(path):
    random = np.random.default_rng(0)
    hours = pd.date_range("2024-01-01", periods=8784 + 8, freq="h").strftime('"%Y-%m-%d","%H:%M"').tolist()
    tail = '"Parts per million",0.005,"","","FEM","087","INSTRUMENTAL - ULTRA VIOLET ABSORPTION","A state","A county"'
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("hourly.csv", "w", force_zip64=True) as file,
    ):
        file.write(",".join(f'"{name}"' for name in AIRDATA_HEADER).encode() + b"\n")
        for site in range(SITES):
            north, east = random.uniform(33, 45), random.uniform(-116, -82)
            behind = round(-east / 15)
            head = f'"{site // 25 + 1:02}","001","{site % 25:04}","44201",1,{north:.6f},{east:.6f},"WGS84","Ozone"'
            kept = np.sort(random.choice(8784, ROWS_A_SITE, replace=False)).tolist()
            values = (random.integers(0, 90, ROWS_A_SITE) / 1000).tolist()
            rows = (
                f'{head},{hours[hour]},{hours[hour + behind]},{value},{tail},"2025-01-31"\n'
                for hour, value in zip(kept, values, strict=True)
            )
            file.write("".join(rows).encode())


if __name__ == "__main__":
    write(sys.argv[1])
