"""Reading tables as people have them, and writing results safely."""
