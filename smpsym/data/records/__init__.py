"""Tables of records, from files and data frames to stays and back."""
