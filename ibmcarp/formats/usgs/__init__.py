"""The tables of the USGS network IPM (Erickson et al. 2018), which is "the program" in this folder."""
