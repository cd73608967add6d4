"""Tables, plots, pages, and the folders that hold them, each in a room of that name.

The files beside the rooms report on one study or instrument each. Users import from those.
"""
