"""Griffin, Ferguson and Ghani 2014: transmission and immunity, from incidence and prevalence."""
