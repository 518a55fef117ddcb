"""What is public about a table's columns, and the pass that reads them."""
