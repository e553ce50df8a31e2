"""One short survey of two lines, as each kind of software would export it."""

from datetime import UTC, datetime

import numpy as np
from pyproj import Transformer

from magwatch_adapters.recordings import Recording
from magwatch_adapters.samples import Samples

ROWS = 120
TIME = datetime(2024, 4, 16, 23, 59, tzinfo=UTC).timestamp() + np.arange(ROWS)
FIELD = (48600 + np.arange(ROWS) % 7 / 4).round(2)
LAT, LON = (51.4 + np.arange(ROWS) * 2e-5).round(7), np.full(ROWS, -8.25)
EAST, NORTH = Transformer.from_crs(4326, 32629, always_xy=True).transform(LON, LAT)
LINE = 10 + 10 * (np.arange(ROWS) >= ROWS // 2)
AGL = 12.5


def read(path, notes=None, **options):
    on_note = ([] if notes is None else notes).append
    return Samples.concatenate(Recording(path, on_note=on_note, **options))


def lines(template, *, zone_h=0):
    """The template filled in for each row."""
    return [
        template.format(
            t=datetime.fromtimestamp(TIME[row] + 3600 * zone_h, UTC),
            s=TIME[row] - TIME[0] // 86400 * 86400,
            f=FIELD[row],
            lat=LAT[row],
            lon=LON[row],
            x=EAST[row],
            y=NORTH[row],
            line=LINE[row],
            row=row,
        )
        for row in range(ROWS)
    ]


def table(header, template, **options):
    return "\r\n".join([header, *lines(template, **options), ""])


def bob():
    return table(
        "/-----\n/Marine Magnetics Corp. Magnetometer Data Log [04/17/2024 01:28:16]\n"
        "/Datum -- [WGS-84]\n/-----\n"
        "Reading_Date,Reading_Time,Magnetic_Field,Signal_Quality,Depth,Altitude,Measurement_Time,"
        "Weak_Signal,System_Time,Line_Name,GPS_Latitude,GPS_Longitude,Mag_Latitude,Mag_Longitude,"
        "Mag_Easting,Mag_Northing,Mag_Zone,Marker,Marker_Time",
        '{t:%d-%b-%Y,%H:%M:%S}.000,{f},99,8.0,12.5,465," ",{t:%d-%b-%Y %H:%M:%S}.700,Run {line},'
        '51.5,-8.3,{lat},{lon},{x:.2f},{y:.2f},29N,"",*',
    )


def sealink():
    return table(
        "/ ---\n/ Marine Magnetics Corp. SeaLINK Magnetometer Data Log [ 2024/04/16,23:59:00.0 ]\n"
        "/ \n/Date,Time,Field_Mag1,Alt_Mag1,Depth_Mag1,Longitude,Latitude,UTM_Easting,UTM_Northing,"
        "UTM_Zone",
        "{t:%Y/%m/%d,%H:%M:%S}.0,{f},12.50m,5.8m,{lon},{lat},{x:.1f},{y:.1f},29U",
    )


def drone():
    return table(
        "Date,Timestamp__ms_,Time_hh:mm:ss,Line,Total_field_anomaly__nT_,Longitude__°_,"
        "Latitude__°_,Easting,Northing,Altitude__m_",
        "{t:%d/%m/%Y},{row}000,{t:%Y-%m-%d %H:%M:%S},{line},{f},{lon},{lat},{x:.1f},{y:.1f},80",
    )


def gem_dump(place="{lat:011.7f} {lon:012.7f}"):
    rows = lines(place + "  000012  {f:.2f}  0001.50 99  000000.00 07 {t:%H%M%S}.0 * *", zone_h=-7)
    header = [
        "/Gem Systems GSM-19GW 1234567 v7.0 1 I 2020 M ewv10fl.v7",
        "/ID 1 file 01survey.wg  16 IV 24",
        "/UTC-07",
        "/29U",
        "/X Y elevation nT nT/m sq cor-nT sat time picket-x picket-y",
    ]
    return "\r\n".join([*header, "line  000010", *rows[:60], "line  000020", *rows[60:], ""])


def stn():
    readings = lines("0   {f:.3f}  48000.000 {t:%H:%M:%S}.00 {t:%m/%d/%y}   0")
    marks = lines("3   {line}.000  {row}.000 {t:%H:%M:%S}.00 {t:%m/%d/%y}  0  {line}  0  5")
    records = [marks[0], *readings[:60], marks[59], marks[60], *readings[60:], marks[-1]]
    return "\r\n".join(["99 0 0", *records[::-1], ""])


DEFINITION = """DEFN   ST=RECD,RT=COMM;RT:A4;COMMENTS:A76
DEFN001ST=RECORD,RT=DATA;RT:A4;FLTLINE:I4:NAME=Line number
DEFN 2 ST=RECD,RT=;Date:I8
DEFN 3 ST=RECD,RT=; Time : F7.1 : UNITS = seconds, NULL = -9999.9
DEFN 4 ST=RECD,RT=;EM:2F4.1:UNIT=fT
DEFN 5 ST=RECD,RT=;MAGUNCMP:F8.2:UNIT=nT
DEFN 6 ST=RECD,RT=;MAG_LEV:F8.2:UNIT=nT:NULL=-9999.99
DEFN 7 ST=RECD,RT=;GDA94LAT:F10.7:UNIT=degrees;GDA94LON:F10.7:UNIT=degrees
DEFN 8 ST=RECD,RT=;RAD_ALT:F6.2:UNIT=feet,NULL=-99.99
DEFN 9 ST=RECD,RT=;END DEFN
"""


def aseg(between=""):
    cells = ["{line:4}", "20240416", "{s:7.1f}", "10.1", "10.2", "47000.00", "{f:8.2f}"]
    cells += ["{lat:10.7f}", "{lon:10.7f}", " 41.01"]
    return table("COMM a remark", ("" if between else "DATA") + between.join(cells))
