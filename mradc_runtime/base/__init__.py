"""What every layer uses: errors, options, the log, threads and scratch storage."""
