"""Results to a PACS, by C-STORE and Storage Commitment."""
