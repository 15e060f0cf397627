"""What one cell says: a word, an age, a year or a number. Nothing here knows about files or tables."""
