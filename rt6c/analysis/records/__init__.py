"""What `rt6c correct` can add for each record: a row of a table, and a figure."""
