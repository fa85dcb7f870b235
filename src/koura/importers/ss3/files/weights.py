"""wtatage.ss: weights and fecundity at age, by year."""

import numpy as np

from koura.importers.ss3.files.data import Data
from koura.importers.ss3.files.stream import Stream

FECUNDITY, MID_SEASON, SEASON_START = -2, -1, 0  # the other series are the fleets'


def read_weights(stream: Stream, data: Data, final_year: int) -> dict[int, np.ndarray]:
    """By series, [year, season, sex, age]; NaN where the file gives none. A negative year lasts."""
    stream.section = "weights at age"
    last_age = stream.whole("the last age", 0, 1000)
    rows = stream.rows(7 + last_age, "weights")
    count = len(data.fleets)
    shape = final_year - data.first_year + 1, len(data.months), data.sexes, data.last_age + 1
    found = {series: np.full(shape, np.nan) for series in range(FECUNDITY, count + 1)}
    latest: dict[int, int] = {}
    filled = set()
    for row in rows:
        series = row.whole(5, "the fleet", FECUNDITY)
        latest[series] = max(abs(row.whole(0, "the year")), latest.get(series, 0))
        filled |= {series} if row[0] < 0 else set()
        if min(row.values[6:]) < 0:
            raise row.place.error("a weight cannot be negative")
    ages = np.minimum(np.arange(data.last_age + 1), last_age)
    for row in rows:
        year, series = max(abs(int(row[0])), data.first_year), int(row[5])
        season, sex = abs(row.whole(1, "the season")), row.whole(2, "the sex", 1)
        if 1 <= season <= shape[1] and sex <= data.sexes and row[3] == 1 and row[4] == 1:
            lasting = row[0] < 0 or (year == latest[series] and series not in filled)
            years = slice(year - data.first_year, None if lasting else year - data.first_year + 1)
            for each in range(series, count + 1 if row[1] < 0 else min(series, count) + 1):
                found[each][years, season - 1, sex - 1] = np.array(row.values[6:])[ages]
    return found
