"""Walker et al. 2013 and 2020: one model of malaria in pregnancy, fitted to two kinds of data."""
