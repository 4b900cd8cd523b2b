"""Edge sources and result sinks: Avro, other formats and object storage."""
