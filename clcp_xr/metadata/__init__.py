"""What labels mean: axes, times, units, grids and members."""
