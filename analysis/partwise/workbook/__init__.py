"""Running notebooks and turning them into reports.

Notebooks use the two public modules: `story` shows results, and `findings` puts them in words.
"""

__all__ = ["findings", "story"]
