"""Run any experiment on threads or a cluster, and store its ensemble. It knows no statistic."""
