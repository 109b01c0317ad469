"""Numbers that several layers share."""

DAYS_PER_YEAR = 365.0
OPEN_BAND_END_YEARS = 100
OLDEST_YEARS = 120
DELIVERY_DAY = 280
MOST_GESTATION_WEEKS = 44  # a day of gestation up to this was probably meant as a week
