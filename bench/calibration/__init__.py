"""Systems with exact spectra, against which the error estimate is calibrated."""
