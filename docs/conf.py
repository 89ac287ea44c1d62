"""Sphinx's settings."""

from gtfs_utndp import __version__

project = "gtfs-utndp"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_member_order = "bysource"
html_theme = "furo"
html_show_copyright = False
