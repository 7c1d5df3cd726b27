"""The forms in which a matrix arrives, each as a `Matrix` that yields its rows in bounded pieces."""
