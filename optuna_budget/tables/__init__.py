"""A table's way in and out. What the user or a format states decides, and a guess only asks."""
