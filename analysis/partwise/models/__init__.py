"""One file per model: a formula and a table in, a labelled result out."""
