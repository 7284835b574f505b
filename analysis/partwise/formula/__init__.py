"""From formula text to design matrices. The one place that knows formulaic."""
