"""The release number, and that of the layout of the JSON that the commands print."""

__version__ = "0.2.0"
SCHEMA = 1
