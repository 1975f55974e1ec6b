"""The papers' tables and figures. Each paper has a package of the same shape."""
