"""One reader for each format. `formats.py` lists them, and each gives `Fields`."""
