"""What the values measure: units, quantities and packing."""
