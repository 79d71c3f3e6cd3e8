"""What a model says of each cell, and what a task may ask of that."""
