"""A survey's alarms and track as a faultless detector would give them, quickly."""

import numpy as np

from magwatch.lab.simulation import Buried, Geology
from magwatch.messages import Alarm, Position, Track, from_unix
from magwatch.survey.places import Plane
from magwatch.survey.surveyor import Surveyor
from magwatch.survey.track import thinned


def weakest_nt(survey, range_m):
    """Five times the noise close by, and more at a distance, where the geology counts."""
    return survey.noise_nt * (4.5 + 0.5 * (range_m / survey.range_m[0]) ** 2.5)


def tracks_of(survey, sensor="sensor", height_m=np.nan):
    samples, path, (near_m, far_m) = survey.samples(), survey.path(), survey.range_m
    lat, lon, field = (samples.column(name) for name in ("lat", "lon", "f"))
    course = np.angle(np.gradient(path.along_m + 1j * path.across_m))
    course += np.radians(survey.course_deg)
    length = round(2 * far_m / survey.speed_mps * survey.rate_hz)
    for start in range(0, len(lat), length):
        rows = slice(start, start + length)
        ones = np.ones(len(lat[rows]))
        track = Track(
            *(sensor, path.time[rows], lat[rows], lon[rows], course[rows]),
            *(survey.speed_mps * ones, height_m * ones, field[rows]),
            unwatched=np.where(path.line[rows] < 0, "turn", ""),
            noise_nt=survey.noise_nt,
            range_m=np.geomspace(near_m, far_m, 5),
            weakest_nt=np.outer(ones, weakest_nt(survey, np.geomspace(near_m, far_m, 5))),
        )
        yield thinned(track, near_m)


def anomalies_of(survey):
    """The field of each object by itself."""
    truth = survey.truth()
    bare = {"noise_nt": 0, "geology": Geology(rms_nt=0, depth_m=1)}
    if isinstance(survey.objects, int):
        keys = {"along_m", "across_m", "below_m", "moment_am2"}
        points = [Buried(**each.model_dump(include=keys)) for each in truth[: survey.objects]]
    else:
        points = list(survey.objects)
    stages = [{"objects": tuple(points[:count])} for count in range(len(points) + 1)]
    stages = [each | {"wreck": False, "pipeline": False} for each in stages]
    for name in ("wreck", "pipeline"):
        stages += [stages[-1] | {name: True}] * getattr(survey, name)
    fields = [survey.model_copy(update=bare | each).samples().column("f") for each in stages]
    return np.diff(fields, axis=0)


def alarms_of(survey, sensor="sensor"):
    """One for each line and object, but one for two that are less than a range apart."""
    path, samples, anomalies = survey.path(), survey.samples(), anomalies_of(survey)
    places, found = path.along_m + 1j * path.across_m, []
    for line in range(survey.lines):
        rows, passes = np.flatnonzero(path.line == line), []
        for thing, anomaly in zip(survey.truth(), anomalies, strict=True):
            outline = np.array([complex(thing.along_m, thing.across_m)])
            if thing.ends:
                plane = Plane(thing.lat, thing.lon)
                end = plane.of(thing.ends[0]) * np.exp(-1j * np.radians(survey.course_deg))
                outline = outline + end * np.linspace(-1, 1, 101)
            away_m = np.abs(places[rows, None] - outline).min(axis=1)
            range_m, peak_nt = np.hypot(away_m.min(), thing.below_m), np.abs(anomaly[rows]).max()
            if peak_nt > weakest_nt(survey, range_m) and range_m < 1.2 * survey.range_m[1]:
                passes.append((peak_nt, range_m, rows[away_m.argmin()]))
        kept = []
        for peak_nt, range_m, row in sorted(passes, reverse=True):
            if all(abs(places[row] - places[other]) > range_m for other in kept):
                kept.append(row)
                moment = from_unix(path.time[row])
                at = Position(lat=samples.column("lat")[row], lon=samples.column("lon")[row])
                found.append(
                    Alarm(
                        id=f"{sensor}-{path.time[row]:.2f}",
                        **{"state": "final", "sensor": sensor, "mode": "scalar"},
                        **{"cpa_time": moment, "raised_time": moment, "verdict": "dipole"},
                        **{
                            "statistic": 30 * (1.3 * peak_nt / weakest_nt(survey, range_m)) ** 2,
                            "threshold": 30,
                        },
                        **{"peak_nt": peak_nt, "range_m": range_m, "sensor_position": at},
                    )
                )
    return sorted(found, key=lambda alarm: alarm.cpa_time)


def surveyed(survey, height_m=np.nan, **options):
    """The surveyor at the end, and every revision on the way."""
    surveyor = Surveyor([survey.settings(layback_m=0)], **options)
    revisions = surveyor.feed(alarms_of(survey), tracks_of(survey, height_m=height_m))
    return surveyor, revisions + surveyor.flush()
