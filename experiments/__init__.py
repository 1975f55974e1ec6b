"""One run from its settings to its folder, and the papers' tables and figures."""
