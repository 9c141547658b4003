"""The tables of the USGS network IPM (Erickson et al. 2018)."""
