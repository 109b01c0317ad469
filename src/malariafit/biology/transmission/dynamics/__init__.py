"""The transmission model through time, with mosquitoes, seasons and interventions.

`conditions` turns a plan into series, and `solver` takes `people` and `mosquitoes` through them.
"""
