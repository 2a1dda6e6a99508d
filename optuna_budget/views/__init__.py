"""Answers as pictures, pages and log lines."""
