"""What fewpass refuses to go beyond. Each limit is far above real use."""

#: Vertices are numbered with signed 32-bit integers.
MAX_VERTICES = 2_000_000_000

#: The largest whole weight or cost. Prices of twice the size are still exact as doubles.
MAX_WHOLE_VALUE = 10**15

#: Bytes in one id.
MAX_ID_BYTES = 64 << 10

#: Bytes in one line of a text file.
MAX_LINE_BYTES = 16 << 20

#: Columns in a table of text.
MAX_COLUMNS = 10_000

#: Bytes in one Avro block, before and after decompression.
MAX_BLOCK_BYTES = 256 << 20

#: Bytes in an Avro header, schema included.
MAX_HEADER_BYTES = 16 << 20

#: Levels of nesting in an Avro schema.
MAX_SCHEMA_DEPTH = 100
