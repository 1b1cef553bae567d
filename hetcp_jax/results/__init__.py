"""The result classes, and the wording that Python, HTML, pictures and the command share."""
