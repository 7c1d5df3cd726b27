"""One reader and one writer per file format. Private: `neurograph.open` and `create` reach them."""
