"""Results to a PACS, by C-STORE with Storage Commitment, or by STOW-RS."""
