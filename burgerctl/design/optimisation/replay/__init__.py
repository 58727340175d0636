"""Replaying campaigns on a measured table whose results are hidden."""
