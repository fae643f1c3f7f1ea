"""Arrays, the clock, workers and the progress bar. Nothing here knows of terms or problems."""
