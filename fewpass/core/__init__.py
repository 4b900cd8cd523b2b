"""What every layer uses: options, ids, limits, threads and compiling. None of it is public."""
