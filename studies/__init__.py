"""Long runs behind the figures in the docs. Run each from the project's folder: `python -m studies.NAME`."""
