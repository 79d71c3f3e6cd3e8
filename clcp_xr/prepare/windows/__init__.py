"""What hours a value covers, and its reduction over a window."""
