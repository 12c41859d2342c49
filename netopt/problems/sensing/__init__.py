"""Sensing: locating a source, or estimating a field, from readings that may change with time."""
