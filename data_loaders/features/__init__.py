"""Tables of what is known of the rows or the columns, matched to the data by their labels."""
