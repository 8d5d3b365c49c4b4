"""What every layer uses: errors, limits, names, arrays, linear algebra and progress."""
