"""The one typed config. Light to import: no numpy here."""
