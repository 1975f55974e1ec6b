"""Hydra's config groups. A package, so that an installation finds them from any folder."""
