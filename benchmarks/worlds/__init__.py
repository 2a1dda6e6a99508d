"""Objectives whose true means are known. Each family has a module with `world(task)`."""
