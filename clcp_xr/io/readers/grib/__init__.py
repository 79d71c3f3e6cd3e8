"""GRIB 1 and 2: messages, an index of their headers, and their values, decoded lazily."""
