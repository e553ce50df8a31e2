"""Small files in each table layout, and ways to read and compare them."""

from itertools import pairwise

import numpy as np

from magwatch_adapters.samples import Samples

START_S = 1684059915.0  # 2023-05-14T10:25:15Z


def parse(parser, data, cuts=()):
    data = data.encode() if isinstance(data, str) else data
    edges = [0, *sorted(cuts), len(data)]
    blocks = [parser.feed(data[start:end]) for start, end in pairwise(edges)]
    return Samples.concatenate([*blocks, parser.finish()])


def assert_same(actual, expected):
    assert dict(actual.rejected) == dict(expected.rejected)
    assert actual.columns.keys() == expected.columns.keys()
    for name, column in expected.columns.items():
        np.testing.assert_array_equal(actual.columns[name], column, err_msg=name)


def clock(row):
    minutes, seconds = divmod(25 * 60 + 15 + row, 60)
    return f"{10 + minutes // 60}:{minutes % 60:02}:{seconds:02}"


def csv_text(rows=80):
    lines = (f"2023-05-14T{clock(row)}Z,{52000.125 + row}\n" for row in range(rows))
    return "time,f\n" + "".join(lines)


def iaga_text(elements="XYZF", values=(20000, 3000, 47000, 51200), rows=80):
    header = [" Format                 IAGA-2002", f" Reported               {elements}", " # Note"]
    header.append("DATE       TIME         DOY     " + "      ".join(f"TST{e}" for e in elements))
    cells = "".join(f"{value:10.2f}" for value in values)
    lines = [f"{line:69}|" for line in header]
    lines += [f"2023-05-14 {clock(row)}.000 134   {cells}" for row in range(rows)]
    return "\r\n".join(lines) + "\r\n"


def magarrow_text(rows=80):
    header = (
        "Counter,Date,Time,Latitude,Longitude,Mag, MagValid,CompassX, CompassY, CompassZ,Track,"
        " Altitude,SpeedOverGround,GgaSentence,EventCode\n"
    )
    return header + "".join(
        f"{row},2023/05/14,{clock(row)}.000,56.5,24.25,{52000.125 + row}, 1,"
        + (f" {100 + row}, -9000, 55000," if row % 10 == 2 else ",,,")
        + ("252.5, 8.5,10.0,'$GNGGA,1,2,3',,\n" if row % 40 == 0 else "252.5,,,,,\n")
        for row in range(rows)
    )


def magdrone_text(rows=80):
    header = (
        "20230514_MD-R3\nDate: 14.05.2023\nTime: 18:25:49\n###---GPS---###\n"
        "GGA Quality: 0 = none; 1 = GPS\n\n"
        "Timestamp [ms]; B1x [nT]; B1y [nT]; B1z [nT]; B2x [nT]; B2y [nT]; B2z [nT]; AccX [g];"
        " Latitude [Decimal Degrees]; Longitude [Decimal Degrees]; Altitude [m]; GPSTime; GPSDate;"
        " GPSTime [hh:mm:ss.sss];\n"
    )
    return header + "".join(
        f"{1000 * row};30000;0;40000;0;30300;40400;0.1;"
        + ("56.5;24.25;7.5;102515.0" if row % 40 == 0 else "0;0;0;0")
        + f";2023/05/14;{clock(row)}.000;\n"
        for row in range(rows)
    )


def lemi_text(rows=80, fix=2):
    return "".join(
        f"2023 05 14 {clock(row).replace(':', ' ')} 23000.5   238.25 {41000 + row}.5  33.8  25.8"
        f"   1.1   -4.0   2.7     8.2 12.7 2199.0 3430.00000 S 10715.00000 W 12 {fix} 0 \n"
        for row in range(rows)
    )


def geosoft_text(rows=80):
    header = (
        "/ Survey export\n/ X Y Time TMI\n/==== ==== ==== ====\n//Flight 3\n//Date 2023/05/14\n"
    )
    return header + "".join(
        (f"Line {1000 + row}\n" if row % 40 == 0 else "")
        + f"704162.4 5574591.0 {clock(row)} {52000.125 + row}\n"
        for row in range(rows)
    )
