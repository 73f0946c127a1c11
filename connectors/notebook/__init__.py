"""What stands behind `import sojourn`: the calls, their keywords and tables, and the views of their results."""
