"""Turns a system into the appliance, and back. The links here put the units and overlays in the wheel."""
