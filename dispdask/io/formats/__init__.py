"""The formats of field records, a file each."""
