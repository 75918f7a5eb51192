"""The report of a run, which has three fits of one cohort; and the lines with which a run ends."""
