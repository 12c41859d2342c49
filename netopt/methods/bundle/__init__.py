"""Kiwiel's bundle method with controlled errors."""

from netopt.methods.bundle.settings import BundleSettings

__all__ = ["BundleSettings"]
