"""The recording folder, the BDF+ appender and the file readers."""
