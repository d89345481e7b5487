"""Files: models, networks, tables and results."""
