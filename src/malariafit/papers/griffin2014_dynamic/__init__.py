"""The 2014 model fitted through time, to dated surveys, cohorts and catches of mosquitoes."""
