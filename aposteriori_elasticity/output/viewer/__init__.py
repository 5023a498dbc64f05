"""Interactive views of a body, each in one HTML file that fetches nothing."""
