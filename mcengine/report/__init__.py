"""Results as text, exported tables, plots and the HTML report."""
