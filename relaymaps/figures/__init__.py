"""The kinds of plot that show one orbit."""
