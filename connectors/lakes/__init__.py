"""Tables as data lakes keep them: partition folders, Delta and Iceberg."""
