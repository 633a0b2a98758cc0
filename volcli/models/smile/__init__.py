"""Smiles through a few anchors, after Weizmann (2007)."""
