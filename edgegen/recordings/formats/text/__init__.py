"""Tables of text: CSV, TSV and the exports of known devices."""

from edgegen.recordings.formats.text.reader import open_file

__all__ = ["open_file"]
