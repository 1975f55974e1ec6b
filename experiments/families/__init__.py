"""What each family of models adds to a run's folder. A model's `family` names a module here.

Each has `FILES`, the names that it may take; `write(result, folder)`, which writes its tables and
returns its scores; and `draw(result, folder, title)`, which makes its figures.
"""
