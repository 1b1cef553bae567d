"""What a study keeps, its form on disk, and the table that is read from it."""
