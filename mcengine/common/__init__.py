"""What every package uses: errors, checks, units, results, notes and progress."""
