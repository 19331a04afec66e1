"""One module for each format, whose `read` turns a `Source` into a `Table`; `catalogue` lists them."""
