"""Writers of tables, workbooks and figures. Each takes the values that it shows."""
