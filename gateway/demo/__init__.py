"""`ecg-gateway demo`: the real service on loopback, with a small EHR and PACS beside it."""
