"""The interfaces of other libraries, on top of neurograph's own."""
