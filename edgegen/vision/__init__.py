"""The forearm's cross-section from two videos of ArUco markers. It needs the `vision` extra."""

from edgegen.vision.cross_section import CrossSection, measure_cross_section
from edgegen.vision.markers import Track, View, track_markers

__all__ = ["CrossSection", "Track", "View", "measure_cross_section", "track_markers"]
