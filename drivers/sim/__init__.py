"""Register-level models of the chips, behind the same protocols as the real buses and pins."""
