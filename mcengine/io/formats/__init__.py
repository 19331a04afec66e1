"""One module for each format, whose `read` turns an `InputFile` into a `ColumnTable`; `catalogue` lists them."""
