"""Tables of observations or forecasts: text, Parquet and pandas objects."""
