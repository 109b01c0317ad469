"""What plots call the outcomes of a pregnancy."""

OUTCOME_LABELS = {
    "ever_placental": "share with any placental infection",
    "placental_days": "days with placental infection",
    "chronic_at_delivery": "share chronic at delivery",
    "lbw_risk": "risk of low birthweight",
}
