"""From the data that a user gives, series or saved spectra, to measurements."""
