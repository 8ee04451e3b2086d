"""Field files, geometry tables and exports."""
