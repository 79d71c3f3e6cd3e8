"""From the fields that readers give to one checked array."""
