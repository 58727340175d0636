"""Reports, each one HTML page."""
