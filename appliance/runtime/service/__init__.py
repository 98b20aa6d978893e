"""The unattended unit under systemd: jobs, buttons, supplies, and what it remembers."""
