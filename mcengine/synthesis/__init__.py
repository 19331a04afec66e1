"""Random spectra and series for a set-up and a model, by the fastest route that is right."""
