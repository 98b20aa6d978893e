"""Sound synthesis, the sound device and WAV files."""
