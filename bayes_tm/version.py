"""The release number, and that of the layout of the JSON that the commands print."""

__version__ = "0.3.0"
SCHEMA = 1
