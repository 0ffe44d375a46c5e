"""Tags from a spreadsheet, with a row for each."""
