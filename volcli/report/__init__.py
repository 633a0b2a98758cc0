"""Frames to HTML."""
