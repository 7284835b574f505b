"""Arrays only. A batch of responses has the shape (parts, members, rows)."""
