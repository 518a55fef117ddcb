"""Releases on disk."""  # FORWARD
