"""Summaries, tables and plots, drawn from plain records."""
