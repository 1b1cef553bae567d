"""Arrays, linear algebra and least squares. Nothing here knows about change points."""
